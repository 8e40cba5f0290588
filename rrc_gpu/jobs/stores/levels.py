"""Makes a store's coarser levels anew, where and how its metadata says that they lie."""

import math
from collections.abc import Sequence

import numpy as np

from ...io.formats.zarr.stores import Level

Index = tuple[slice, ...]


def ratios(finer: Level, level: Level) -> list[float]:
    """Of their pixels' sizes. An odd side leaves that open, so it is read from the scales."""
    found = np.divide(finer.shape, level.shape)
    candidates = [np.maximum(found.round(), 1)]
    with np.errstate(all="ignore"):
        if finer.scale and level.scale:
            candidates.append(np.divide(level.scale, finer.scale).round(6))
        for each in candidates:
            found = np.where(np.abs(np.divide(finer.shape, each) - level.shape) < 1, each, found)
    return found.tolist()


def starts(finer: Level, level: Level) -> list[float]:
    """Where the first pixel's edge lies, in those of `finer`. A translation is of its centre."""
    steps = np.array(ratios(finer, level))
    if not (level.translation and finer.scale):
        return ((1 - steps) / 2 * level.is_nearest).tolist()
    with np.errstate(all="ignore"):
        shift = np.subtract(level.translation, finer.translation or 0) / finer.scale
        first = (shift + (1 - steps) / 2).round(6)
    return np.where(np.abs(first) <= steps, first, 0).tolist()


def edges_of(finer: Level, level: Level, region: Sequence[range]) -> list[np.ndarray]:
    """Those of the region's pixels along each axis, in the pixels of `finer`."""
    axes = zip(region, starts(finer, level), ratios(finer, level), strict=True)
    return [first + ratio * np.arange(span.start, span.stop + 1) for span, first, ratio in axes]


def covered(edges: list[np.ndarray], finer: Level) -> Index:
    return tuple(
        slice(min(max(math.floor(own[0]), 0), side - 1), min(max(math.ceil(own[-1]), 1), side))
        for own, side in zip(edges, finer.shape, strict=True)
    )


def reduced(values: np.ndarray, edges: list[np.ndarray], level: Level) -> np.ndarray:
    """`edges` count from the first of `values`. Missing pixels are left out of a mean."""
    centres = [
        ((own[:-1] + own[1:]) / 2).astype(int).clip(0, side - 1)
        for own, side in zip(edges, values.shape, strict=True)
    ]
    nearest = values[np.ix_(*centres)]
    if level.is_nearest:
        return nearest
    known = np.isfinite(values) & ~np.isin(values, level.missing)
    sums, counts = (_sums(each, edges) for each in (np.where(known, values, 0), known))
    means = sums / np.maximum(counts, 1e-9)
    means = means if values.dtype.kind == "f" else np.rint(means)
    return np.where((counts > 1e-6) & ~np.isin(means, level.missing), means, nearest)


def _sums(values: np.ndarray, edges: list[np.ndarray]) -> np.ndarray:
    """Between the edges. A pixel that one cuts counts in part."""
    for axis, own in enumerate(edges):
        side = values.shape[axis]
        if np.array_equal(own, np.arange(side + 1)):
            continue
        low, high = own[:-1].clip(0, side), own[1:].clip(0, side)
        total = np.float64(0)
        for step in range(int((np.ceil(high) - np.floor(low)).max())):
            place = np.floor(low) + step
            share = (np.minimum(high, place + 1) - np.maximum(low, place)).clip(0)
            part = values.take(np.minimum(place, side - 1).astype(int), axis)
            total = total + part * share.reshape(-1, *[1] * (values.ndim - 1 - axis))
        values = np.asarray(total)
    return values
