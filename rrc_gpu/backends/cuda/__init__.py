"""The CUDA back end, through CuPy. Importing this imports neither CuPy nor NVML."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from ...errors import BackendUnavailableError, RestorationWarning
from ..interface import Check
from ..self_check import disagreement
from .backend import CudaBackend
from .detection import INSTALL, summary, usable_cupy, visible_devices
from .solvers import chosen_solver

__all__ = ["open_backend", "open_device", "visible_devices"]

_OLDEST_FOR_CUDA_13 = 75


def open_backend(checks: Sequence[Check]) -> CudaBackend:
    """The back end on the current device, for an image that starts and ends on the host."""
    return open_device(None, waits=True, checks=checks)


def open_device(
    device: int | None, waits: bool, solver: str | None = None, checks: Sequence[Check] = ()
) -> CudaBackend:
    """The back end on a device, by default the current one.

    Its steps, and any further `checks`, are checked once on each device.
    """
    cupy = usable_cupy()
    with _warning_of_failure():
        solver = solver or chosen_solver()
        try:
            with cupy.cuda.Device(device) as current:
                for check in (disagreement, *checks):
                    if fault := _fault(cupy, current.id, solver, check):
                        raise BackendUnavailableError(f"GPU {current.id} {fault}")
                return CudaBackend(cupy, solver, waits)
        except (MemoryError, cupy.cuda.runtime.CUDARuntimeError) as error:
            raise BackendUnavailableError(
                f"the GPU is full or busy ({summary(error)}); see what nvidia-smi lists on it"
            ) from error


@contextmanager
def _warning_of_failure() -> Iterator[None]:
    """`auto` passes over a missing back end in silence, but a GPU that is there must be missed."""
    try:
        yield
    except BackendUnavailableError as error:
        warnings.warn(f"not using the GPU: {error}", RestorationWarning, stacklevel=1)
        raise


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
        return f"cannot run the kernels ({summary(error)}); for missing libraries, run {INSTALL}"
    return wrong and f"failed its self-check: {wrong}; please report the output of rrc-gpu doctor"
