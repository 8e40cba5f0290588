"""Benchmarks and tuning. Run each as `python -m bench.NAME`."""
