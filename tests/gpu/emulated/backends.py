"""The CUDA back ends that the conformance suite runs: each solver on a GPU, and one emulated."""

from contextlib import contextmanager
from functools import partial

import pytest

from rrc_gpu.backends.cuda import open_device, visible_devices
from rrc_gpu.backends.cuda.solvers import SOLVERS
from rrc_gpu.backends.interface import to_host

from .emulator import why_no_emulator
from .stand_in import installed

__all__ = ["CUDA_BACKENDS", "emulated_cupy", "to_host"]


@contextmanager
def emulated_cupy(**settings):
    if reason := why_no_emulator():
        pytest.skip(reason)
    with installed(**settings) as cupy:
        yield cupy


@contextmanager
def emulated():
    """Only the fused solver has shared memory to race in."""
    with emulated_cupy():
        yield open_device(None, waits=False, solver="fused")


@contextmanager
def on_the_gpu(solver):
    yield open_device(None, waits=False, solver=solver)


CUDA_BACKENDS = {"emulated-fused": emulated}
if visible_devices():
    CUDA_BACKENDS |= {f"gpu-{solver}": partial(on_the_gpu, solver) for solver in SOLVERS}
