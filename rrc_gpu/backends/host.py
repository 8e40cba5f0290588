"""The element-wise steps, for every back end whose arrays are NumPy's."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .formulas import add_to, call_plainly, compute
from .interface import (
    LEAST_BANDWIDTH,
    LEAST_SIGMA,
    LEAST_VARIANCE_LEFT,
    PIXEL_LIMIT,
    SPREADS_IN_SIGMA,
    WORKING_SPREAD,
    Array,
    Backend,
    Formula,
    Grid,
    Operand,
    as_stack,
)
from .quantiles import signal_quantiles
from .values import float_under, mix

_STRIP = 1 << 16  # pixels that stay in the cache from one operation to the next


class HostBackend(Backend):
    xp: Any = np

    def grid(self, rows: np.ndarray, columns: np.ndarray, frames: np.ndarray | None = None) -> Grid:
        return Grid(rows, columns, frames)

    def batch_size(self, samples: int) -> int:
        return max(_STRIP // samples, 1)

    def quantiles(self, pixels: np.ndarray) -> np.ndarray:
        if pixels.ndim == 3:
            return signal_quantiles(pixels)
        return np.stack(list(map(signal_quantiles, pixels.swapaxes(0, 1))), 1)[..., None, None]

    def fit_gain(self, quantiles: np.ndarray, sigma: Any) -> tuple[Any, Any]:
        low, _, high = quantiles
        narrowest, widest = (factor * sigma for factor in SPREADS_IN_SIGMA)
        spread = np.maximum(high - low, narrowest)
        spread = np.where(widest > 0, np.minimum(spread, widest), spread)
        gain = WORKING_SPREAD / np.where(spread > 1e-300, spread, 1)
        return gain, sigma * gain

    def scale_sigma(self, sigma: np.ndarray, gain: Any) -> np.ndarray:
        return np.minimum(sigma * gain, PIXEL_LIMIT).astype(np.float32)

    def scale(self, pixels: np.ndarray, offset: Any, gain: Any) -> np.ndarray:
        planes = np.empty(pixels.shape, np.float32)
        for index, (middle, factor) in _by_plane(pixels, offset, gain):
            kind, plane = float_under(factor, pixels.dtype), planes[index]
            source = pixels[index] if kind is np.float32 else pixels[index].astype(kind, copy=False)
            compute(self, lambda _, x, a=middle, b=factor: (x - a) * b, source, out=plane)
            if pixels.dtype.kind in "iu" and _holds(pixels.dtype, middle, factor):
                continue
            if not -PIXEL_LIMIT / 2 < plane.min() <= plane.max() < PIXEL_LIMIT / 2:
                _fill_holes(plane)
        return planes

    def mix(self, matrix: Sequence[Sequence[float]], planes: np.ndarray) -> np.ndarray:
        mixed = np.empty(planes.shape, np.float32)
        for rows in _strips(as_stack(planes)[0]):
            mixed[..., rows, :] = mix(np, matrix, planes[..., rows, :])
        return mixed

    def compute(self, formula: Formula, operands: Sequence[Operand], out: np.ndarray) -> None:
        call_plainly(np, formula, operands, out)

    def noise_left(
        self, sigma: np.ndarray, removed: np.ndarray | None, gain: float, bandwidth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = np.square(np.maximum(sigma, LEAST_SIGMA))
        if removed is not None:
            variance = np.maximum(np.abs(variance - removed), LEAST_VARIANCE_LEFT * variance)
        return gain * np.sqrt(variance), np.maximum(bandwidth * variance[0], LEAST_BANDWIDTH)

    def add_change(
        self, pixels: np.ndarray, change: np.ndarray, gain: Any, limit: np.ndarray, out: np.ndarray
    ) -> None:
        limit = np.broadcast_to(limit, (*pixels.shape[:-2], *limit.shape[-2:]))
        for index, (factor,) in _by_plane(pixels, gain):
            values = change[index].astype(float_under(factor, pixels.dtype, out.dtype), copy=False)
            compute(self, partial(_limited, factor), values, limit[index], out=values)
            add_to(self, pixels[index], values, out[index])


def _holds(dtype: np.dtype, offset: float, gain: float) -> bool:
    """Whether every whole number of the dtype is within the limit, once it is scaled."""
    ends = np.iinfo(dtype)
    return max(ends.max - offset, offset - ends.min) * abs(gain) < PIXEL_LIMIT / 2


def _limited(gain: float, xp: Any, change: Array, limit: Array) -> Array:
    return xp.clip(change / gain, -limit, limit)


def _by_plane(planes: np.ndarray, *numbers: Any) -> Iterator[tuple[tuple[int, ...], list[float]]]:
    """The index of each (H, W) plane, and its share of `numbers`, which are as for `scale`."""
    lists = [np.asarray(each).ravel().tolist() for each in numbers]
    for index in product(*map(range, planes.shape[:-2])):
        yield index, [each[index[-1] % len(each)] for each in lists]


def _strips(planes: np.ndarray) -> Iterator[slice]:
    height = planes.shape[-2]
    step = max(_STRIP * height // planes.size, 1)
    return (slice(top, top + step) for top in range(0, height, step))


def _fill_holes(plane: np.ndarray) -> None:
    known = np.abs(plane) < PIXEL_LIMIT / 2
    total = _box_sum(_box_sum(np.where(known, plane, np.float32(0))))
    weight = _box_sum(_box_sum(known.astype(np.float32)))
    np.copyto(plane, total / np.maximum(weight, 1), where=~known)


def _box_sum(plane: np.ndarray) -> np.ndarray:
    for _ in range(2):
        total = plane.copy()
        total[1:] += plane[:-1]
        total[:-1] += plane[1:]
        plane = total.T
    return plane
