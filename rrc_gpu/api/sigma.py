"""Settles the caller's `sigma`."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from ..backends.seam import Array
from ..errors import RestorationWarning
from ..restore.scale import signal_range


def settle_sigma(xp: Any, sigma: Any, frame_shape: tuple[int, ...]) -> Array:
    """`sigma` as a float64 array of the back end: (C or 1, 1, 1), or (1, H, W) for a map."""
    channels, height, width = frame_shape
    if isinstance(sigma, Real | list | tuple | str) or isinstance(sigma, np.ndarray | np.generic):
        values = _checked_on_host(sigma)
    else:
        values = xp.asarray(sigma)
        values = _checked_on_host(values) if xp is np else xp.abs(xp.nan_to_num(values))
    if values.shape in ((), (1,), (channels,)):
        # Filling, unlike copying from the host, does not wait for a device.
        return xp.stack([xp.full((1, 1), value, xp.float64) for value in values.reshape(-1)])
    if values.shape == (height, width):
        return xp.asarray(values, dtype=xp.float64)[None]
    raise ValueError(
        f"sigma must be a number, one per channel ({channels}) or a {height}×{width} map, "
        f"but its shape is {tuple(values.shape)}"
    )


def _checked_on_host(sigma: Any) -> np.ndarray:
    try:
        values = np.asarray(sigma)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "uif":
        raise TypeError(f"sigma must be a number or an array of numbers, not {sigma!r}")
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise ValueError("sigma must be finite and not negative")
    return values


def warn_of_unit_mix_up(pixels: Array, sigma: Array) -> None:
    """Warn when σ cannot be in the image's units. Arrays on a device are not waited for."""
    if not isinstance(pixels, np.ndarray):
        return
    typical = float(sigma.mean())
    if pixels.dtype.kind in "ui" and 0 < typical < 0.25:
        hint = "is far below one step of this integer image: was it meant for a 0–1 scale?"
    elif pixels.dtype.kind == "f" and typical > 1 and _within_unit_range(pixels):
        hint = f"exceeds the whole range of this 0–1 image: did you mean {typical:g}/255?"
    else:
        return
    message = f"sigma is in the image's own units, and {typical:g} {hint}"
    warnings.warn(message, RestorationWarning, stacklevel=3)


def _within_unit_range(pixels: np.ndarray) -> bool:
    low, high = signal_range(np, pixels)
    return bool(-0.25 <= low < high <= 1.25)
