"""Measures the noise that was removed, to set beside the model that was assumed."""

from typing import NamedTuple

import numpy as np

_LEVELS = 16
_LEAST_PER_LEVEL = 64
_BLOCK = 32


class Curves(NamedTuple):
    """One curve per channel. NaN marks a point with too few pixels behind it."""

    x: np.ndarray
    y: np.ndarray
    """(C, len(x))."""


def level_by_intensity(restored: np.ndarray, removed: np.ndarray) -> Curves:
    """The RMS of `removed` (C, H, W) by the value of `restored`. Shot noise rises along it."""
    known = np.isfinite(restored) & np.isfinite(removed)
    values = restored[known]
    low, high = np.quantile(values, (0.002, 0.998))
    edges = np.histogram_bin_edges(values, _LEVELS, (low, high))
    levels = np.full((len(restored), _LEVELS), np.nan)
    for level, plane, noise, usable in zip(levels, restored, removed, known, strict=True):
        counts, _ = np.histogram(plane[usable], edges)
        power, _ = np.histogram(plane[usable], edges, weights=np.square(noise[usable]))
        np.divide(power, counts, out=level, where=counts >= _LEAST_PER_LEVEL)
    return Curves((edges[1:] + edges[:-1]) / 2, np.sqrt(np.maximum(levels, 0)))


def level_by_frequency(removed: np.ndarray) -> Curves:
    """The RMS of `removed` (C, H, W) by cycles per pixel. White noise gives its σ throughout."""
    channels, height, width = removed.shape
    side = min(_BLOCK, height, width)
    whole = removed[:, : height // side * side, : width // side * side]
    blocks = np.where(np.isfinite(whole), whole, 0).reshape(channels, -1, side, width // side, side)
    power = np.square(np.abs(np.fft.fft2(blocks, axes=(2, 4), norm="ortho"))).mean(axis=(1, 3))
    cycles = np.fft.fftfreq(side, 1 / side)
    ring = np.rint(np.hypot(cycles[:, None], cycles))
    rings = np.arange(1, side // 2 + 1)
    levels = [power[:, ring == radius].mean(axis=1) for radius in rings]
    return Curves(rings / side, np.sqrt(np.transpose(levels)))
