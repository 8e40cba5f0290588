"""Measures the CUDA kernels, with a GPU and without one."""
