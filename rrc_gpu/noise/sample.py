"""Brings samples in any unit near 0–1, with NaN for every pixel that is not picture."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PROBES = 4096
_MOST_STEPS = 1e5  # from the middle, in typical steps between neighbours; beyond lie no-data marks
_LARGEST_UNIT = 1000  # in those steps too, so that a lamp does not set the unit
_LARGEST_VALUE = 1e7  # in units
LEAST_SIGMA = 1e-6  # in units: below it lie rounding errors
_CLIFF, _MOST_CLIFFS = 300, 0.02  # in typical steps, which eight bits cannot reach; a share
MEDIAN_OF_NORMAL = 0.6745


class Sample(NamedTuple):
    values: np.ndarray
    """Float32 (C, T, h, w): (pixel − offset) / unit."""
    offset: float
    unit: float
    step: float
    """The least distance between two values."""
    slope: float
    """The typical distance between neighbouring pixels that differ."""

    def stored(self, value: float) -> float:
        return float(value) * self.unit + self.offset


def normalised(frames: Sequence[np.ndarray]) -> Sample | None:
    """From (C, h, w) frames of one shape. None if they have fewer than three different values."""
    pixels = np.stack(frames, axis=1) if len(frames) > 1 else frames[0][:, None]
    pixels = np.ascontiguousarray(pixels)
    line = pixels.reshape(-1)
    with np.errstate(over="ignore", invalid="ignore"):
        for gap in (line.size // _PROBES | 1, 1):
            probes = line[:-1:gap].astype(float)
            steps = np.abs(line[1::gap] - probes)
            varying = np.flatnonzero((steps > 0) & (steps < np.inf))
            if len(varying) >= _PROBES // 64:
                break
        if not len(varying):
            return None
        middle, typical = (np.sort(x[varying])[len(varying) // 2] for x in (probes, steps))
        levels = distinct(probes[np.abs(probes - middle) / typical < _MOST_STEPS])
        if len(levels) < 3 and gap > 1:
            levels = distinct(line[np.isfinite(line)]).astype(float)
        if len(levels) < 3:
            return None
        unit = min(float(levels[-1] - levels[0]), _LARGEST_UNIT * float(typical), 1e300)
        exact = np.can_cast(pixels.dtype, np.float32) and 1e-30 < unit < 1e30
        values = np.subtract(pixels, middle, dtype=np.float32 if exact else float, order="C")
        values /= unit
        values = values.astype(np.float32, copy=False)
        if pixels.dtype.itemsize > 1 and not max(-values.min(), values.max()) < _LARGEST_VALUE:
            values[~(np.abs(values) < _LARGEST_VALUE)] = np.nan
    step = float(np.diff(levels).min()) / unit
    return Sample(values, float(middle), unit, step, float(typical) / unit)


def drop_cliffs(sample: Sample) -> None:
    """Mark as not picture the few pixels at the edges of lamps, bone and plateaus."""
    values, least = sample.values, _CLIFF * sample.slope
    if not np.fmax.reduce(values, None) - np.fmin.reduce(values, None) > least:
        return
    cliffs = np.zeros(values.shape[1:], bool)
    cliffs[:, 1:] = (np.abs(np.diff(values, axis=2)) > least).any(axis=0)
    cliffs[..., 1:] |= (np.abs(np.diff(values, axis=3)) > least).any(axis=0)
    if cliffs.mean() < _MOST_CLIFFS:  # or they are the picture itself
        values[:, cliffs] = np.nan


def rough_sigma(plane: np.ndarray) -> float:
    """σ from second differences along the longer side of (..., h, w). Texture raises it."""
    plane = plane if plane.shape[-1] >= plane.shape[-2] else plane.swapaxes(-1, -2)
    lines = plane[..., :: max(plane.size // _PROBES, 1) | 1, :]
    differences = np.abs(lines[..., :-2] - 2 * lines[..., 1:-1] + lines[..., 2:]).ravel()
    differences = np.sort(differences[~np.isnan(differences)])
    if len(differences) < 16:
        return 0.0
    return float(differences[len(differences) // 2]) / (MEDIAN_OF_NORMAL * 6**0.5)


def distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, whose first call takes long to import `numpy.ma`."""
    values = np.sort(values, None)
    return values[np.r_[True, values[1:] != values[:-1]][: len(values)]]


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """As `np.median` of numbers, which imports that too."""
    ordered = np.moveaxis(np.sort(values, axis), axis, 0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
