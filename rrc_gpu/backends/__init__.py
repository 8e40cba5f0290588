"""Chooses a back end. Nothing is probed until one is asked for."""

import warnings
from collections.abc import Sequence
from importlib import import_module

from ..errors import BackendUnavailableError, RestorationWarning, warn
from .interface import Backend, Check, UnusableDeviceError

# Fastest first. Each module has `open_backend`, which raises BackendUnavailableError.
_MODULES = {"cuda": ".cuda", "cpu": ".cpu", "numpy": ".reference"}
BACKEND_NAMES = tuple(_MODULES)


def _open(name: str, workers: int | None, checks: Sequence[Check] = ()) -> Backend:
    module = import_module(_MODULES[name], __name__)
    return module.open_backend(checks if name == "cuda" else workers)


def why_unavailable(name: str) -> str | None:
    """The reason that a back end cannot run here, or None if it can."""
    try:
        _open(name, 1)
    except BackendUnavailableError as error:
        return str(error)
    return None


def available_backends() -> tuple[str, ...]:
    """The names of the back ends that can run here, fastest first."""
    return tuple(name for name in BACKEND_NAMES if why_unavailable(name) is None)


def select_backend(
    choice: str | Backend, workers: int | None = None, checks: Sequence[Check] = ()
) -> Backend:
    """Open the named back end, or under "auto" the fastest there is. An open one passes through.

    A GPU must have passed the `checks` as well as its own.
    """
    if not isinstance(choice, str):
        if not hasattr(choice, "xp"):
            raise TypeError(f"backend must be a name, not {type(choice).__name__}")
        return choice
    if choice in _MODULES:
        return _open(choice, workers, checks)
    if choice != "auto":
        raise ValueError(f"backend must be one of {('auto', *BACKEND_NAMES)}, not {choice!r}")
    for name in ("cuda", "cpu"):
        try:
            return _open(name, workers, checks)
        except BackendUnavailableError as error:
            reason = str(error)
            if isinstance(error, UnusableDeviceError):  # a GPU that is there would be missed
                warnings.warn(f"not using the GPU: {reason}", RestorationWarning, stacklevel=1)
    warn(f"running on NumPy, which is far slower: {reason}")
    return _open("numpy", workers)
