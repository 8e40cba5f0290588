"""Separable filters that reduce, blur or enlarge planes, and their step in NumPy."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .interface import Array, Backend, Taps

Kernel = Callable[[float], float]
"""A sample's weight at a distance from it."""

SAME = Taps(((1.0,),))
_REACH = 2


def nearest(distance: float) -> float:
    return float(distance < 0.5)


def linear(distance: float) -> float:
    return max(1 - distance, 0.0)


def cubic(distance: float) -> float:
    """Catmull-Rom."""
    if distance < 1:
        return (1.5 * distance - 2.5) * distance**2 + 1
    return -0.5 * (distance - 1) * (distance - 2) ** 2 if distance < 2 else 0.0


def blurring(weights: Sequence[float]) -> Taps:
    return Taps((tuple(weights),), -(len(weights) // 2))


def averaging(factor: int) -> Taps:
    return Taps(((1 / factor,) * factor,), 0, factor)


@cache
def enlarging(factor: int, kernel: Kernel) -> Taps:
    if factor == 1:
        return SAME
    positions = ((phase + 0.5) / factor - 0.5 for phase in range(factor))
    offsets = range(-_REACH, _REACH + 1)
    return Taps(tuple(tuple(kernel(abs(k - at)) for k in offsets) for at in positions), -_REACH)


def blur(backend: Backend, planes: Array, weights: Sequence[float] = (0.25, 0.5, 0.25)) -> Array:
    return backend.resample(planes, blurring(weights), blurring(weights), planes.shape[-2:])


def reduce(backend: Backend, planes: Array, factors: tuple[int, int]) -> Array:
    """Means of so many pixels down and across. The last lines fill what reaches beyond them."""
    size = [-(-side // factor) for side, factor in zip(planes.shape[-2:], factors, strict=True)]
    return backend.resample(planes, averaging(factors[0]), averaging(factors[1]), size)


def enlarge(
    backend: Backend,
    planes: Array,
    factors: tuple[int, int],
    kernel: Kernel,
    size: Sequence[int] | None = None,
) -> Array:
    """By so many times down and across, or to the part of that of `size` (H, W)."""
    size = size or [side * factor for side, factor in zip(planes.shape[-2:], factors, strict=True)]
    down, across = (enlarging(factor, kernel) for factor in factors)
    return backend.resample(planes, down, across, size)


def resample(planes: np.ndarray, down: Taps, across: Taps, size: Sequence[int]) -> np.ndarray:
    planes = _along(planes.astype(np.float32, copy=False), down, size[0], -2)
    return _along(planes, across, size[1], -1)


def _along(planes: np.ndarray, taps: Taps, length: int, axis: int) -> np.ndarray:
    def part(*bounds: Any) -> tuple[Any, ...]:
        return (..., slice(*bounds), *(slice(None),) * (-1 - axis))

    phases, shape = len(taps.weights), list(planes.shape)
    reach = (length - 1) // phases * taps.step + len(taps.weights[0])
    padded = planes.take(np.arange(reach) + taps.first, axis, mode="clip")
    shape[axis] = length
    result = np.zeros(shape, np.float32)
    for phase, weights in enumerate(taps.weights):
        target = result[part(phase, None, phases)]
        for start, weight in enumerate(weights):
            if weight:
                target += weight * padded[part(start, None, taps.step)][part(target.shape[axis])]
    return result
