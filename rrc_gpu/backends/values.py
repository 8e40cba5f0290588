"""Arithmetic on pixel values, for any array module."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import warn
from .interface import Array

_MODERATE = 1e15
_SLIGHT_OVERSHOOT = 0.02  # of a type's range


def float_for(*dtypes: np.dtype) -> type:
    """float32 if that holds every value of these dtypes, and otherwise float64."""
    return np.float32 if all(np.can_cast(each, np.float32) for each in dtypes) else np.float64


def float_under(gain: float, *dtypes: np.dtype) -> type:
    """As `float_for`, unless the gain shows that values lie near the ends of float32's range."""
    return float_for(*dtypes) if 1 / _MODERATE < gain < _MODERATE else np.float64


def mix(xp: Any, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
    """A square `matrix` times (C, ...) planes, without BLAS, whose bits vary with its threads."""
    mixed = xp.empty_like(planes)
    for target, row in zip(mixed, matrix, strict=True):
        xp.multiply(planes[0], row[0], out=target)
        for plane, weight in zip(planes[1:], row[1:], strict=True):
            if weight:
                target += plane * weight
    return mixed


def limits_of(dtype: np.dtype, kind: type) -> tuple[Any, Any]:
    """The least and the greatest value of a whole-numbered `dtype` that the float `kind` holds."""
    low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    top = kind(high)
    # The float nearest to a wide integer's maximum would wrap around.
    return kind(low), np.nextafter(top, kind(0)) if int(top) > high else top


def store(xp: Any, values: Array, out: Array) -> None:
    """Write float `values`, which this may change, into `out`, rounding and clipping integers."""
    if out.dtype.kind != "f":
        xp.clip(xp.rint(values, out=values), *limits_of(out.dtype, values.dtype.type), out=values)
    out[...] = values


def warn_of_clipping(values: Array, low: float, high: float) -> None:
    """For values that must be stored within these limits. A slight overshoot is no loss."""
    slack = _SLIGHT_OVERSHOOT * (high - low)
    if count := int(((values > high + slack) | (values < low - slack)).sum()):
        warn(
            f"{count} value(s) lie beyond what the result's type holds, and are clipped; "
            '--dtype float32 (dtype="float32") keeps them'
        )
