"""Deblurring: rounds of a linear solve, with the denoiser between them as the prior."""
