"""How a file's stored numbers stand for the physical values that its pages hold."""

import math
from functools import cached_property

import numpy as np

from ....backends.values import store, warn_of_clipping
from ....frozen import frozen
from ...faults import FileFault

_FLOAT32_STEPS = 2**21  # up to here, float32's rounding cannot move a value to the next level
_FLOAT64_STEPS = 2**50


@frozen
class Coding:
    """value = `zero` + `scale` · stored, and none where the stored number is `blank`."""

    stored: np.dtype
    """With the file's byte order."""
    scale: float = 1
    zero: float = 0
    blank: int | None = None

    def __post_init__(self) -> None:
        if not (self.scale and math.isfinite(self.scale) and math.isfinite(self.zero)):
            raise FileFault(f"the header scales values by {self.scale} and adds {self.zero}")

    @property
    def is_exact(self) -> bool:
        """Whether the values need no floats that the file does not have."""
        return self.scale == 1 and self.blank is None and self.zero in (0, self._sign_offset)

    @cached_property
    def dtype(self) -> np.dtype:
        """Of the physical values."""
        kind, size = self.stored.kind, self.stored.itemsize
        if self.is_exact:
            return np.dtype(f"{'ui'[kind == 'u'] if self.zero else kind}{size}")
        steps = abs(self.zero / self.scale) + 256**size
        fits = kind != "f" and steps < _FLOAT32_STEPS and 1e-30 < abs(self.scale) < 1e30
        return np.dtype(np.float32 if fits else np.float64)

    def decode(self, stored: np.ndarray) -> np.ndarray:
        if self.is_exact:
            return _other_sign(stored, self.dtype) if self.zero else stored.astype(self.dtype)
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64)
            if self.blank is not None:
                values[stored == self.blank] = np.nan
            if self.stored.kind != "f" and (abs(values) > _FLOAT64_STEPS).any():
                raise FileFault("its 64-bit integers are too large to be scaled exactly")
            values *= self.scale
            values += self.zero
        return values.astype(self.dtype, copy=False)

    def encode(self, values: np.ndarray) -> np.ndarray:
        if self.is_exact:
            return (_other_sign(values, self.stored) if self.zero else values).astype(self.stored)
        with np.errstate(all="ignore"):
            levels = (values.astype(np.float64) - self.zero) / self.scale
            if self.stored.kind == "f":
                return levels.astype(self.stored)
        stored = np.empty(values.shape, self.stored.newbyteorder("="))
        warn_of_clipping(levels, np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
        store(np, np.nan_to_num(levels), stored)
        if self.blank is not None:
            # A valid sample must not be rounded to `blank`, which means that it is missing.
            beside = self.blank + (1 if self.blank < np.iinfo(stored.dtype).max else -1)
            stored[stored == self.blank] = beside
            stored[np.isnan(values)] = self.blank
        return stored.astype(self.stored)

    @property
    def _sign_offset(self) -> int:
        """The `zero` that makes signed integers unsigned, or the reverse."""
        return {"i": 1, "u": -1, "f": 0}[self.stored.kind] * 2 ** (8 * self.stored.itemsize - 1)


def _other_sign(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    bits = values.astype(f"u{dtype.itemsize}")
    bits ^= 1 << (8 * dtype.itemsize - 1)
    return bits.view(dtype.newbyteorder("="))
