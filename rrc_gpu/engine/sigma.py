"""Settles the caller's `sigma`."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..backends.interface import Array, to_host
from ..backends.quantiles import signal_range
from ..errors import warn
from ..planes.axes import as_frames
from .arrays import as_backend_array

_ON_HOST = (Real, list, tuple, str, np.ndarray, np.generic)


def settle_sigma(xp: Any, sigma: Any, shape: tuple[int, ...], *axes: int | None) -> Array:
    """`sigma` on the back end, arranged `by_frame` for an image of that shape."""
    if isinstance(sigma, _ON_HOST):
        values = _checked_on_host(sigma)
    else:
        values = as_backend_array(xp, sigma)
        values = _checked_on_host(values) if xp is np else xp.abs(xp.nan_to_num(values))
    return by_frame(values, shape, *axes)


def by_frame(sigma: Array, shape: tuple[int, ...], *axes: int | None) -> Array:
    """A view with the axes of `as_frames`, each of the image's length or of 1."""
    given = tuple(sigma.shape)
    *batch, channels, height, width = as_frames(np.broadcast_to(False, shape), *axes).shape
    if given in ((), (1,), (channels,)):
        return sigma.reshape((1,) * len(batch) + (math.prod(given), 1, 1))
    if given == (height, width):
        return sigma[(None,) * (len(batch) + 1)]
    spare = len(shape) - len(given)
    if spare >= 0 and all(n in (1, side) for n, side in zip(given, shape[spare:], strict=True)):
        return as_frames(sigma[(None,) * spare], *axes)
    raise ValueError(
        f"sigma must be a number, one per channel ({channels}), a {height}×{width} map or an "
        f"array that broadcasts to {tuple(shape)}, but its shape is {given}"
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
    """Warn when σ cannot be in the image's units."""
    typical = float(sigma.mean())
    if pixels.dtype.kind in "ui" and 0 < typical < 0.25:
        hint = "is far below one step of this integer image: was it meant for a 0–1 scale?"
    elif pixels.dtype.kind == "f" and typical > 1 and _within_unit_range(pixels):
        hint = f"exceeds the whole range of this 0–1 image: did you mean {typical:g}/255?"
    else:
        return
    message = f"sigma is in the image's own units, and {typical:g} {hint}"
    warn(message)


def _within_unit_range(pixels: Array) -> bool:
    step = max(min(pixels.shape[1:]) // 64, 1)
    sample = to_host(pixels[:, ::step, ::step])
    probes = sample[0, :: -(-sample.shape[1] // 8), :: -(-sample.shape[2] // 8)].ravel().tolist()
    if 2 * len({value for value in probes if value > 2}) > len(probes):  # most pictures end here
        return False
    low, high = signal_range(sample)
    return -0.25 <= low < high <= 1.25
