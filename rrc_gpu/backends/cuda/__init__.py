"""The CUDA back end, through CuPy. Importing this imports neither CuPy nor NVML."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from ..interface import Check, UnusableDeviceError
from ..self_check import image_disagreement
from .backend import CudaBackend
from .detection import INSTALL, summary, usable_cupy, visible_devices
from .libraries import load_solver
from .solvers import chosen_solver

__all__ = ["open_backend", "open_device", "visible_devices"]

_OLDEST_FOR_CUDA_13 = 75
_OUT_OF_MEMORY = re.compile("ALLOC_FAILED|OUT_OF_MEMORY")  # as the libraries and the driver say it
_SHARED_FOR_EVERY_PRESET = 64 << 10  # with less, the largest groups go to cuSOLVER


def open_backend(checks: Sequence[Check]) -> CudaBackend:
    """The back end on the current device, for an image that starts and ends on the host."""
    return open_device(None, waits=True, checks=checks)


def open_device(
    device: int | None, waits: bool, solver: str | None = None, checks: Sequence[Check] = ()
) -> CudaBackend:
    """The back end on a device, by default the current one.

    The steps of a pass, and any further `checks`, are checked once on each device.
    """
    cupy = usable_cupy()
    solver = solver or chosen_solver()
    try:
        with cupy.cuda.Device(device) as current:
            backend = CudaBackend(cupy, solver, waits)
            small = backend.shared_limit < _SHARED_FOR_EVERY_PRESET
            for check in (image_disagreement, *[load_solver] * small, *checks):
                if fault := _fault(cupy, current.id, solver, check):
                    raise UnusableDeviceError(f"GPU {current.id} {fault}")
            return backend
    except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
        raise UnusableDeviceError(
            f"the GPU is full or busy ({summary(error)}); see what nvidia-smi lists on it"
        ) from error


@cache
def _fault(cupy: Any, device: int, solver: str, check: Check) -> str | None:
    """Why the current device must not be used. What may pass, like a full memory, is raised."""
    capability = int(cupy.cuda.Device(device).compute_capability)
    if capability < _OLDEST_FOR_CUDA_13 and cupy.cuda.runtime.runtimeGetVersion() >= 13000:
        return (
            f"(sm_{capability}) is too old for CUDA 13; "
            'uninstall CuPy and run pip install "cupy-cuda12x[ctk]"'
        )
    try:
        wrong = check(CudaBackend(cupy, solver, waits=False))
    except (MemoryError, cupy.cuda.runtime.CUDARuntimeError):
        raise
    except Exception as error:
        if _OUT_OF_MEMORY.search(str(error)):
            raise MemoryError(summary(error)) from error
        return f"cannot run the kernels ({summary(error)}); for missing libraries, run {INSTALL}"
    return wrong and f"failed its self-check: {wrong}; please report the output of rrc-gpu doctor"
