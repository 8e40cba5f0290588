"""Measures offsets that whole rows share. For columns, pass the plane transposed."""

from typing import Any

import numpy as np

from ..backends.interface import Array, to_host
from .sample import MEDIAN_OF_NORMAL, median

_LEAST_SIDE = 32
_SIDE = 192  # of the part that is looked at
_SEGMENTS = 8
_FAINTEST, _STRONGEST = 0.15, 5.0  # in the pixels' own σ. A noiseless barcode has no banding
_EDGE = 6  # rows on either side that show whether a step lasts


def banding(plane: np.ndarray, sigma: float) -> float:
    """The standard deviation of the offsets, or 0 unless both halves show the same white ones."""
    if min(plane.shape) < _LEAST_SIDE:
        return 0.0
    top = max(len(plane) - _SIDE, 0) // 2
    part = plane[top : top + _SIDE, :: max(plane.shape[1] // _SIDE, 1)]
    left, right = _steps(np, part, 2).T
    first = (left + right) / 2
    shared, own = (_robust(np.diff(x)) for x in (first, (left - right) / 2))
    if not shared > (1.4 + 5 / len(first) ** 0.5) * own:
        return 0.0
    level = ((shared**2 - own**2) / 6) ** 0.5
    is_white = 1.35 < shared / max(_robust(first - median(first[~np.isnan(first)])), 1e-30) < 2.2
    is_white &= not _repeats(first)
    return level if is_white and _FAINTEST * sigma < level < _STRONGEST * sigma else 0.0


def row_offsets(xp: Any, plane: Array, level: float) -> np.ndarray:
    """The offsets, of standard deviation `level`, that best explain the steps between rows."""
    from scipy.linalg import solveh_banded

    if len(plane) < 3 or plane.shape[1] < 2 * _SEGMENTS or not level:
        return np.zeros(len(plane))
    plane = plane[:, :: max(plane.shape[1] // 1024, 1)]
    steps = to_host(_steps(xp, plane, 1))[:, 0] / level
    # The picture makes steps too. They show as disagreement along the row, or by lasting.
    doubt = 0.5 * to_host(_steps(xp, plane, _SEGMENTS)).var(axis=1) / (_SEGMENTS * level**2)
    heights = np.pad(np.cumsum([0, *steps]), _EDGE - 1, mode="symmetric")
    lasting = np.convolve(heights, np.repeat([1, -1], _EDGE) / _EDGE, "valid")
    doubt += np.maximum(lasting**2 - 9 / _EDGE, 0) / _EDGE + np.maximum(steps**2 - 25, 0) + 1e-3
    trust = np.pad(1 / doubt, 1)
    pull = np.pad(steps / doubt, 1)
    return level * solveh_banded([-trust[:-1], 1 + trust[:-1] + trust[1:]], -np.diff(pull))


def _steps(xp: Any, plane: Array, segments: int) -> Array:
    """(rows − 1, segments): the mean of the middle half of the differences from row to row."""
    length = plane.shape[1] // segments
    plane = plane[:, : length * segments]
    steps = xp.sort((plane[1:] - plane[:-1]).reshape(-1, segments, length), axis=2)
    if xp is np and not np.isnan(steps[..., -1]).any():  # NaN sorts last
        return steps[..., length // 4 : length - length // 4].mean(axis=2).astype(float)
    known = length - xp.isnan(steps).sum(axis=2, keepdims=True)
    rank = xp.arange(length)
    middle = (rank >= known // 4) & (rank < known - known // 4)
    with np.errstate(invalid="ignore"):
        return xp.where(middle, steps, 0).sum(axis=2) / middle.sum(axis=2)


def _repeats(steps: np.ndarray) -> bool:
    """Lines of text and ruled paper do, and chance does not."""
    ranks = np.nan_to_num(steps).argsort().argsort() - (len(steps) - 1) / 2
    products = np.correlate(ranks, ranks, "full")[len(ranks) - 1 :]
    return bool(products[3 : len(ranks) // 2].max() > 5.5 / len(ranks) ** 0.5 * products[0])


def _robust(values: np.ndarray) -> float:
    sizes = np.sort(np.abs(values[~np.isnan(values)]))
    return float(sizes[len(sizes) // 2]) / MEDIAN_OF_NORMAL if len(sizes) >= 24 else np.nan
