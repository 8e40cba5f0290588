"""A GPU on which one of NVIDIA's libraries fails to load."""

from contextlib import contextmanager
from types import SimpleNamespace

from .backends import emulated_cupy


@contextmanager
def without_library(name):
    def fail(*_, **__):
        raise ImportError(f"lib{name}.so.12: cannot open shared object file")

    functions = {
        "cufft": dict.fromkeys(("rfft2", "irfft2", "rfftn", "irfftn"), fail),
        "cusolver": {"linalg": SimpleNamespace(eigh=fail, eigvalsh=fail, svd=fail)},
        "cublas": {"einsum": fail},
        "thrust": {"sort": fail},
    }
    with emulated_cupy(devices=1) as cupy:
        vars(cupy.fft if name == "cufft" else cupy).update(functions[name])
        yield
