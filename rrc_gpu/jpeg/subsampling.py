"""Moves planes (..., H, W) between a component's stored resolution and the picture's."""

from functools import partial
from typing import Any

from ..backends.formulas import add, compute
from ..backends.interface import Array, Backend
from ..backends.resampling import (
    SAME,
    Kernel,
    blur,
    blurring,
    cubic,
    enlarge,
    linear,
    nearest,
    reduce,
)

Factors = tuple[int, int]
"""How many pixels of the picture one stored sample spans, down and across."""

FULL: Factors = (1, 1)
# The inverse of (1/8, 3/4, 1/8), which is what averaging makes of linear doubling.
_UNDO_LINEAR = blurring([2**0.5 * (8**0.5 - 3) ** abs(k) for k in range(-4, 5)])


def libjpeg_kernel(factors: Factors) -> Kernel:
    """How libjpeg-turbo, and so most software, enlarges chroma."""
    return linear if max(factors) == 2 else nearest


def undo_enlarge(backend: Backend, plane: Array, factors: Factors, kernel: Kernel) -> Array:
    """The stored samples that a decoder enlarged to `plane`, with `nearest` or `linear`."""
    if factors == FULL:
        return plane
    plane = reduce(backend, plane, factors)
    down, across = (_UNDO_LINEAR if kernel is linear and each == 2 else SAME for each in factors)
    return backend.resample(plane, down, across, plane.shape[-2:])


def enlarge_faithfully(
    backend: Backend,
    plane: Array,
    factors: Factors,
    guide: Array | None = None,
    damping: float = 0.0,
) -> Array:
    """Enlarge so that reducing nearly gives `plane` back, with the fine detail of `guide`.

    The detail is scaled by the local slope of `plane` against the reduced guide. Where the guide's
    local variance is below `damping`, the slope is not trusted.
    """
    if factors == FULL:
        return plane
    larger = enlarge(backend, plane, factors, cubic)
    if guide is not None:
        coarse = reduce(backend, guide, factors)
        moments = (blur(backend, x) for x in (coarse, plane, coarse * plane, coarse * coarse))
        slope = blur(backend, compute(backend, partial(_slope, damping), *moments))
        parts = (
            guide,
            enlarge(backend, coarse, factors, cubic),
            enlarge(backend, slope, factors, linear),
        )
        compute(
            backend,
            lambda _, x, fine, smooth, k: x + k * (fine - smooth),
            larger,
            *parts,
            out=larger,
        )
        del parts
    missing = enlarge(backend, plane - reduce(backend, larger, factors), factors, cubic)
    return compute(backend, add, larger, missing, out=larger)


def _slope(damping: float, xp: Any, x: Array, y: Array, xy: Array, xx: Array) -> Array:
    return (xy - x * y) / (xp.maximum(xx - x * x, 0) + damping)
