"""Finds out whether CuPy can reach a GPU, and if not, what would fix that."""

import ctypes
import os
import re
import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ...errors import BackendUnavailableError

INSTALL = 'pip install "cupy-cuda13x[ctk]" (or "cupy-cuda12x[ctk]" for a driver older than 580)'

_LEAST_CUPY = 14, 2  # earlier ones compile templated kernels anew in every process
_LEAST_DRIVER = {12: 525, 13: 580}
_NO_DRIVER = (
    "no NVIDIA driver was found; install one from nvidia.com/drivers, "
    "or start the container with --gpus all"
)
_NO_DEVICE_STATUS = 100  # cudaErrorNoDevice


def usable_cupy() -> Any:
    """The `cupy` module, once it is known to reach a device."""
    if not cupy_installed():
        raise BackendUnavailableError(f"CuPy is not installed; run {INSTALL}")
    # Importing CuPy is slow, so a machine without a driver, or with its GPUs hidden, is spared it.
    if not driver_installed():
        raise BackendUnavailableError(_NO_DRIVER)
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "" and "cupy" not in sys.modules:
        raise _no_device()
    cupy = _import_cupy()
    if _first_process(cupy) != os.getpid():
        raise BackendUnavailableError(
            "CUDA does not survive fork; start worker processes with the spawn method"
        )
    _check_driver(cupy)
    _check_devices(cupy)
    return cupy


def visible_devices() -> list[str]:
    """Each GPU here as a value for a child process's CUDA_VISIBLE_DEVICES."""
    try:
        count = usable_cupy().cuda.runtime.getDeviceCount()
    except BackendUnavailableError:
        return []
    names = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [n.strip() for n in names.split(",")][:count] if names else list(map(str, range(count)))


def summary(error: BaseException) -> str:
    """An exception on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def cupy_installed() -> bool:
    return sys.modules.get("cupy") is not None or _cupy_on(tuple(sys.path))


@cache
def _cupy_on(_search_path: tuple[str, ...]) -> bool:
    return find_spec("cupy") is not None


@cache
def driver_installed() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def _first_process(cupy: Any) -> int:
    return os.getpid()


def _import_cupy() -> Any:
    try:
        cupy = import_module("cupy")
    except Exception as error:
        fix = "set CUPY_CACHE_DIR to a writable folder"
        fix = fix if isinstance(error, OSError) else f"uninstall it, then run {INSTALL}"
        raise BackendUnavailableError(f"CuPy fails to load ({summary(error)}); {fix}") from error
    if tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) < _LEAST_CUPY:
        least = ".".join(map(str, _LEAST_CUPY))
        raise BackendUnavailableError(
            f"CuPy {cupy.__version__} is older than {least}; uninstall it, then run {INSTALL}"
        )
    return cupy


def _check_driver(cupy: Any) -> None:
    # A missing driver and an old one raise the same error, so the versions tell them apart.
    runtime = cupy.cuda.runtime
    try:
        offered = runtime.driverGetVersion() // 1000
        needed = runtime.runtimeGetVersion() // 1000
    except runtime.CUDARuntimeError as error:
        raise _cannot_start(error) from error
    if not offered:
        raise BackendUnavailableError(_NO_DRIVER)
    if offered < needed:
        fix = "update the driver"
        if needed in _LEAST_DRIVER:
            fix += f" to {_LEAST_DRIVER[needed]} or later"
        if offered in _LEAST_DRIVER:
            fix += f', or uninstall CuPy and run pip install "cupy-cuda{offered}x[ctk]"'
        raise BackendUnavailableError(
            f"the NVIDIA driver is too old: it offers CUDA {offered} and CuPy needs {needed}; {fix}"
        )


def _check_devices(cupy: Any) -> None:
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount():
            return
    except runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE_STATUS:
            raise _cannot_start(error) from error
    raise _no_device()


def _no_device() -> BackendUnavailableError:
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
    hint = (
        "check that nvidia-smi lists one"
        if hidden is None
        else f"CUDA_VISIBLE_DEVICES is {hidden!r}: unset it, or name a GPU that nvidia-smi lists"
    )
    return BackendUnavailableError(f"no CUDA device is visible; {hint}")


def _cannot_start(error: Exception) -> BackendUnavailableError:
    return BackendUnavailableError(f"CUDA cannot start ({summary(error)}); check nvidia-smi")
