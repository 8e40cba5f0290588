"""Measures the noise that was removed, to set beside the model that was assumed."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..noise.sample import MEDIAN_OF_NORMAL

_LEVELS = 16
_LEAST_PER_LEVEL = 64
_BLOCK = 32
_WIDTHS, _AROUND, _STANDING_OUT, _MARGIN = (1, 2, 4, 8), 33, 5.2, 13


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


def unlike_noise(removed: np.ndarray) -> np.ndarray:
    """(top, left, height, width) boxes where a blur of any of (C, H, W) stands far out.

    The scale is the removed part's own, so any kind of noise passes.
    """
    found = np.zeros(removed.shape[1:], bool)
    for plane in np.where(np.isfinite(removed), removed, 0):
        level = np.sqrt(ndimage.uniform_filter(np.square(plane), _AROUND).clip(0))
        is_active = level > 1e-3 * level.max()
        if not is_active.any():
            continue
        evened = np.divide(plane, level, out=np.zeros_like(plane), where=is_active)
        for width in _WIDTHS:
            blurred = np.abs(ndimage.gaussian_filter(evened, width, mode="constant"))
            # The passes leave some of the noise's coarse part, but a blur of white noise has it.
            usual = max(np.median(blurred[is_active]) / MEDIAN_OF_NORMAL, 0.28 / width)
            found |= blurred > _STANDING_OUT * usual
    places = ndimage.find_objects(ndimage.label(ndimage.maximum_filter(found, _MARGIN))[0])
    boxes = [(y.start, x.start, y.stop - y.start, x.stop - x.start) for y, x in places]
    return np.reshape(boxes, (-1, 4))
