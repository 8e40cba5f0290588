"""Settles the caller's `sigma` and `noise`."""

import warnings
from numbers import Real
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..errors import RestorationWarning
from ..noise.model import NoiseModel
from ..planes.values import signal_range
from .arrays import as_backend_array

NOISE_KINDS = ("auto", "white", "correlated", "poisson")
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


def settle_sigma(xp: Any, sigma: Any, frame_shape: tuple[int, ...]) -> Array:
    """`sigma` as a float64 array of the back end: (C or 1, 1, 1), or (1, H, W) for a map."""
    channels, height, width = frame_shape
    if isinstance(sigma, _ON_HOST):
        values = _checked_on_host(sigma)
    else:
        values = as_backend_array(xp, sigma)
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


def warn_of_unit_mix_up(xp: Any, pixels: Array, sigma: Array) -> None:
    """Warn when σ cannot be in the image's units."""
    typical = float(sigma.mean())
    if pixels.dtype.kind in "ui" and 0 < typical < 0.25:
        hint = "is far below one step of this integer image: was it meant for a 0–1 scale?"
    elif pixels.dtype.kind == "f" and typical > 1 and _within_unit_range(xp, pixels):
        hint = f"exceeds the whole range of this 0–1 image: did you mean {typical:g}/255?"
    else:
        return
    message = f"sigma is in the image's own units, and {typical:g} {hint}"
    warnings.warn(message, RestorationWarning, stacklevel=4)


def _within_unit_range(xp: Any, pixels: Array) -> bool:
    step = max(min(pixels.shape[1:]) // 64, 1)
    low, high = map(float, signal_range(xp, pixels[:, ::step, ::step]))
    return -0.25 <= low < high <= 1.25
