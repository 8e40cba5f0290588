"""Settles the caller's `dtype`, and converts a result to it."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Array
from ..backends.values import store
from ..errors import warn


class ResultType(NamedTuple):
    numpy: np.dtype
    """float32 stands for the narrow floats that NumPy lacks."""
    native: Any
    """As the image's library names it."""
    warns: bool
    """False if it holds all that the image's dtype does, so that only overshoot is clipped."""


def is_array_of(image: Any, library: str, kind: str) -> bool:
    return isinstance(image, getattr(sys.modules.get(library), kind, ()))


def settle_dtype(dtype: Any, image: Any) -> ResultType | None:
    """None if the result has the image's own dtype."""
    if dtype is None:
        return None
    own = image.dtype if hasattr(image, "dtype") else np.asarray(image).dtype
    name, native = _name_of(dtype), None
    narrow = name.startswith(("bfloat16", "float8_"))
    try:
        numpy = np.dtype("f4" if narrow else name if _is_torch(dtype) else dtype)
    except (TypeError, ValueError, SyntaxError):
        numpy = np.dtype(object)
    if numpy.kind not in "buif":
        raise TypeError(f"dtype must be a type of real numbers, such as float32, not {dtype!r}")
    name = name if narrow else numpy.name
    if is_array_of(image, "torch", "Tensor"):
        native = getattr(sys.modules["torch"], name, None) if numpy.isnative else None
    elif is_array_of(image, "jax", "Array"):
        jax = sys.modules["jax"]
        kind = getattr(jax.numpy, name, None) if numpy.isnative else None
        if kind is not None and jax.dtypes.canonicalize_dtype(kind).name == name:
            native = np.dtype(kind)
    elif is_array_of(image, "cupy", "ndarray"):
        native = numpy if numpy.isnative and numpy.itemsize <= 8 and not narrow else None
    elif not narrow:
        native = numpy
    if native is None:
        raise TypeError(f"dtype {dtype} is not one that the image's array library can hold")
    if native == own:
        return None
    plain = _name_of(own) in np.sctypeDict
    return ResultType(numpy, native, not (plain and np.can_cast(_name_of(own), numpy)))


def _is_torch(dtype: Any) -> bool:
    return str(dtype).startswith("torch.")


def _name_of(dtype: Any) -> str:
    name = getattr(dtype, "name", None) or getattr(dtype, "__name__", dtype)
    return str(name).removeprefix("torch.")


def working_dtype(pixels: np.dtype, target: ResultType | None) -> np.dtype:
    """What the result is computed in, so that it is rounded only once."""
    if target is None:
        return pixels
    wide = target.numpy.kind == "f" and target.numpy.itemsize > 4
    return np.promote_types(pixels, np.float64 if wide else np.float32)


def check_no_nan(xp: Any, pixels: Array, target: ResultType | None) -> None:
    if target and target.numpy.kind != "f" and pixels.dtype.kind == "f" and xp.isnan(pixels).any():
        raise ValueError(f"image has NaN, which dtype {target.numpy} cannot hold: use a float type")


def converted(xp: Any, result: Array, target: ResultType | None) -> Array:
    """`result`, which this may change, in the target's NumPy dtype."""
    if target is None or result.dtype == target.numpy:
        return result
    dtype, out = target.numpy, xp.empty(result.shape, target.numpy)
    if target.warns and dtype.kind != "f":
        low, high = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        if count := int(((result < low - 0.5) | (result > high + 0.5)).sum()):
            message = f"dtype {dtype} holds {low} to {high}, so {count} value(s) are clipped"
            warn(message)
    store(xp, result, out)
    return out
