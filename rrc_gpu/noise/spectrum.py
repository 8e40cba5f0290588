"""Noise whose power spectrum the caller knows."""

from typing import Any

import numpy as np

from .network import KNOTS
from .parts import Noise, Table

LARGEST_SIDE = 96
_FLAT = 1.2  # a lesser ratio of the greatest power to the least is white noise
_DIGITS = 4


def noise_of_spectrum(power: Any) -> Noise:
    values = np.asarray(power)
    if values.dtype.kind not in "uif":
        raise TypeError(f"power must hold real numbers, not {values.dtype}: take abs(fft) ** 2")
    if values.ndim != 2 or not values.size:
        raise ValueError(f"power must have two axes, but its shape is {values.shape}")
    values = values.astype(float)
    if not np.isfinite(values).all() or values.min() < -1e-9 * values.max():
        raise ValueError("power must be finite and not negative")
    if (peak := values.max()) <= _FLAT * values.min():
        return Noise((float(np.sqrt(values.mean())),), is_known=True)
    values = values.clip(0) / peak
    sigma = float(np.sqrt(values.mean()) * np.sqrt(peak))
    down, across = (_pooling(side) for side in values.shape)
    values = down @ values @ across.T
    values += np.roll(values[::-1, ::-1], 1, (0, 1))  # real noise is the same at −f as at f
    values /= values.mean()
    return Noise(
        (sigma,), spectra=(_table(_at_knots(values)),), power=_table(values), is_known=True
    )


def power_at(power: Table, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """At these frequencies, in cycles a pixel."""
    rows, columns = map(_interpolation, (down, across), np.shape(power))
    return rows @ np.asarray(power, np.float32) @ columns.T


def _interpolation(frequencies: np.ndarray, side: int) -> np.ndarray:
    """Linear and periodic, from a grid in the FFT's order."""
    if side == 1:
        return np.ones((len(frequencies), 1), np.float32)
    away = (frequencies[:, None] * side - np.arange(side) + side / 2) % side - side / 2
    return np.maximum(1 - np.abs(away), 0).astype(np.float32)


def _pooling(side: int) -> np.ndarray:
    """Onto a grid that is small enough to store."""
    shares = _interpolation(np.fft.fftfreq(side), min(side, LARGEST_SIDE)).T
    return shares / shares.sum(axis=1, keepdims=True)


def _at_knots(power: np.ndarray) -> np.ndarray:
    """The amplitudes of a measured `spectra`, which tell neither diagonal from the other."""
    frequencies = np.fft.fftfreq(LARGEST_SIDE)
    hats = np.stack([np.interp(16 * abs(frequencies), KNOTS, one) for one in np.eye(len(KNOTS))])
    hats /= hats.sum(axis=1, keepdims=True)
    return np.sqrt(hats @ power_at(_table(power), frequencies, frequencies) @ hats.T + 1e-6)


def _table(values: np.ndarray) -> Table:
    return tuple(tuple(float(f"{value:.{_DIGITS}g}") for value in row) for row in values.tolist())
