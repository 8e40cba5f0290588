"""Settles the caller's `sigma` and `noise`."""

import math
from numbers import Real
from typing import Any

import numpy as np

from ..backends.interface import Array, to_host
from ..backends.quantiles import signal_range
from ..errors import warn
from ..noise.model import NoiseModel
from ..planes.axes import as_frames
from .arrays import as_backend_array
from .batches import Index

NOISE_KINDS = ("auto", "white", "correlated", "poisson", "rician")
_ON_HOST = (Real, list, tuple, str, np.ndarray, np.generic)


def check_noise(noise: object) -> None:
    choices = f"one of {NOISE_KINDS} or a model from estimate_noise"
    if not isinstance(noise, str | NoiseModel):
        raise TypeError(f"noise must be {choices}, not {type(noise).__name__}")
    if isinstance(noise, str) and noise not in NOISE_KINDS:
        raise ValueError(f"noise must be {choices}, not {noise!r}")


def check_noise_fits(noise: str | NoiseModel, channels: int) -> None:
    if isinstance(noise, NoiseModel) and (count := len(noise.channel_sigma)) != channels:
        raise ValueError(f"noise is a model of {count} channel(s), but image has {channels}")


def is_zero(sigma: Any) -> bool:
    """Whether a checked `sigma` is on the host and all zero."""
    return isinstance(sigma, _ON_HOST) and not np.asarray(sigma).any()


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


def of_frame(levels: Array, index: Index) -> Array:
    """A frame's or a batch's share of a σ that is arranged `by_frame`."""
    firsts = (slice(1) if isinstance(i, slice) else 0 for i in index)
    sides = zip(index, firsts, levels.shape, strict=False)
    return levels[tuple(i if n > 1 else first for i, first, n in sides)]


def as_planes(xp: Any, levels: Array, size: tuple[int, ...]) -> Array:
    """σ as float64 on the back end: (C or 1, [T or 1], 1, 1), or with H and W for a map."""
    levels = xp.asarray(levels, dtype=xp.float64)
    return levels if levels.shape[-2:] in ((1, 1), size) else levels + xp.zeros(size)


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
