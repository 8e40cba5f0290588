"""A GPU on which one of NVIDIA's libraries fails to load."""

from contextlib import contextmanager
from types import SimpleNamespace

from .backends import emulated_cupy


@contextmanager
def without_library(name):
    def fail(*_, **__):
        raise ImportError(f"lib{name}.so.12: cannot open shared object file")

    functions = {
        "cufft": {"fft": SimpleNamespace(rfft2=fail, irfft2=fail, rfftn=fail, irfftn=fail)},
        "cusolver": {"linalg": SimpleNamespace(eigh=fail, eigvalsh=fail, svd=fail)},
        "cublas": {"einsum": fail},
        "thrust": {"sort": fail},
    }
    with emulated_cupy(devices=1) as cupy:
        vars(cupy).update(functions[name])
        yield
