"""Checks that load NVIDIA's libraries before a call needs them, while it can still go elsewhere.

CuPy loads each on its first use, and raises if it cannot.
"""

from importlib import import_module

import numpy as np

from ..interface import Backend
from ..self_check import image_disagreement
from .backend import CudaBackend
from .solvers import SOLVERS

_PLAN_SHARE = 4  # the part of the device's memory that cached plans may hold


def load_whitening(backend: Backend) -> None:
    """cuFFT and cuBLAS. This compiles nothing."""
    plans = backend.xp.fft.config.get_plan_cache()
    if plans.get_memsize() < 0:  # each plan holds a work area as large as its image
        plans.set_memsize(backend.xp.cuda.runtime.memGetInfo()[1] // _PLAN_SHARE)
    plane = backend.xp.zeros((8, 8), np.float32)
    backend.xp.fft.rfft2(plane @ plane)


def load_solver(backend: Backend) -> None:
    """cuSOLVER and cuBLAS."""
    matrices = backend.xp.zeros((2, 8, 8), np.float32)
    with import_module("cupyx").errstate(linalg="raise"):
        backend.xp.linalg.eigh(matrices @ matrices)


def solver_disagreement(backend: Backend) -> str | None:
    """The first of the solvers that call cuSOLVER to differ from NumPy, or None."""
    for solver in SOLVERS[1:]:
        if fault := image_disagreement(CudaBackend(backend.xp, solver, waits=False)):
            return f"with the {solver} solver, {fault}"
    return None
