"""A software CUDA device for the unmodified CuPy. docs/gpu-kernels.md describes it."""
