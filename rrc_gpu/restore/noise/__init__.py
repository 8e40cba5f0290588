"""Noise models: measuring them, and denoising under them."""
