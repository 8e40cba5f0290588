"""The CUDA back ends that the conformance suite runs: each solver, emulated and on a real GPU."""

from contextlib import contextmanager
from functools import partial

import pytest

from rrc_gpu.backends.cuda import open_device, visible_devices
from rrc_gpu.backends.cuda.solvers import SOLVERS
from rrc_gpu.backends.interface import to_host

from .emulator import why_no_emulator

__all__ = ["CUDA_BACKENDS", "emulated_cupy", "to_host"]


@contextmanager
def emulated_cupy(**settings):
    if reason := why_no_emulator():
        pytest.skip(reason)
    from .stand_in import installed  # this imports the real CuPy, which is slow

    with installed(**settings) as cupy:
        yield cupy


@contextmanager
def emulated(solver):
    with emulated_cupy():
        yield open_device(None, waits=False, solver=solver)


@contextmanager
def physical(solver):
    yield open_device(None, waits=False, solver=solver)


CUDA_BACKENDS = {f"emulated-{solver}": partial(emulated, solver) for solver in SOLVERS}
if visible_devices():
    CUDA_BACKENDS |= {f"gpu-{solver}": partial(physical, solver) for solver in SOLVERS}
