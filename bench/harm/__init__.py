"""Counts the harm that blind denoising does. Run `python -m bench.harm`."""
