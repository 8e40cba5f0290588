"""Moves planes (..., H, W) between a component's stored resolution and the picture's."""

from collections.abc import Callable, Sequence
from typing import Any

from ..backends.interface import Array

Factors = tuple[int, int]
"""How many pixels of the picture one stored sample spans, down and across."""
Kernel = Callable[[float], float]

FULL: Factors = (1, 1)
_REACH = 2
# The inverse of (1/8, 3/4, 1/8), which is what averaging makes of linear doubling.
_UNDO_LINEAR = [2**0.5 * (8**0.5 - 3) ** abs(k) for k in range(-4, 5)]


def nearest(distance: float) -> float:
    return float(distance < 0.5)


def linear(distance: float) -> float:
    return max(1 - distance, 0.0)


def cubic(distance: float) -> float:
    """Catmull-Rom."""
    if distance < 1:
        return (1.5 * distance - 2.5) * distance**2 + 1
    return -0.5 * (distance - 1) * (distance - 2) ** 2 if distance < 2 else 0.0


def libjpeg_kernel(factors: Factors) -> Kernel:
    """How libjpeg-turbo, and so most software, enlarges chroma."""
    return linear if max(factors) == 2 else nearest


def _along(axis: int, part: slice) -> tuple[Any, ...]:
    return (..., part) if axis == -1 else (..., part, slice(None))


def _correlate(xp: Any, plane: Array, weights: Sequence[float], axis: int) -> Array:
    side, reach = plane.shape[axis], len(weights) // 2
    padded = xp.take(plane, xp.clip(xp.arange(-reach, side + reach), 0, side - 1), axis=axis)
    total = xp.zeros_like(plane)
    for start, weight in enumerate(weights):
        if weight:
            total += weight * padded[_along(axis, slice(start, start + side))]
    return total


def blur(xp: Any, plane: Array, weights: Sequence[float] = (0.25, 0.5, 0.25)) -> Array:
    return _correlate(xp, _correlate(xp, plane, weights, -1), weights, -2)


def enlarge(xp: Any, plane: Array, factors: Factors, kernel: Kernel) -> Array:
    for axis in (-1, -2):
        factor = factors[axis]
        if factor == 1:
            continue
        shape = list(plane.shape)
        shape[axis] *= factor
        larger = xp.empty(shape, plane.dtype)
        for phase in range(factor):
            position = (phase + 0.5) / factor - 0.5
            weights = [kernel(abs(k - position)) for k in range(-_REACH, _REACH + 1)]
            larger[_along(axis, slice(phase, None, factor))] = _correlate(xp, plane, weights, axis)
        plane = larger
    return plane


def reduce(plane: Array, factors: Factors) -> Array:
    """Average, as an encoder does. The sides are multiples of the factors."""
    down, across = factors
    parts = (plane[..., i::down, j::across] for i in range(down) for j in range(across))
    return sum(parts) / (down * across)


def undo_enlarge(xp: Any, plane: Array, factors: Factors, kernel: Kernel) -> Array:
    """The stored samples that a decoder enlarged to `plane`, with `nearest` or `linear`."""
    plane = reduce(plane, factors)
    for axis in (-1, -2):
        if kernel is linear and factors[axis] == 2:
            plane = _correlate(xp, plane, _UNDO_LINEAR, axis)
    return plane


def enlarge_faithfully(
    xp: Any, plane: Array, factors: Factors, guide: Array | None = None, damping: float = 0.0
) -> Array:
    """Enlarge so that reducing nearly gives `plane` back, with the fine detail of `guide`.

    The detail is scaled by the local slope of `plane` against the reduced guide. Where the guide's
    local variance is below `damping`, the slope is not trusted.
    """
    if factors == FULL:
        return plane
    if guide is None:
        larger = enlarge(xp, plane, factors, cubic)
    else:
        coarse = reduce(guide, factors)
        mean = blur(xp, coarse)
        covariance = blur(xp, coarse * plane) - mean * blur(xp, plane)
        variance = xp.maximum(blur(xp, coarse * coarse) - mean * mean, 0)
        larger = guide - enlarge(xp, coarse, factors, cubic)
        larger *= enlarge(xp, blur(xp, covariance / (variance + damping)), factors, linear)
        larger += enlarge(xp, plane, factors, cubic)
    larger += enlarge(xp, plane - reduce(larger, factors), factors, cubic)
    return larger
