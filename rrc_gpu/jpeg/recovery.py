"""Takes decoded pixels back to quantised coefficients, given how they were compressed."""

import math
from collections.abc import Iterator

import numpy as np

from ..backends.interface import BLOCK, Array, Backend
from ..backends.resampling import Kernel, enlarge
from ..frozen import frozen
from .blocks import block_dct, block_idct, extended
from .clipping import Rounding, is_clipped, unclip
from .picture import Component, Picture, to_channels, to_components
from .subsampling import Factors, libjpeg_kernel, undo_enlarge

_ROUNDS, _QUICK_ROUNDS = 12, 3
_FEW_UNKNOWN = 0.01  # the share of pixels up to which the quick rounds do
_ROUNDING_ERROR = 1.5  # the most that rounding the pixels does to a coefficient
_LEAST_EXACT_STEP = 4


@frozen
class Compression:
    """What a JPEG's header would say of some decoded pixels."""

    tables: tuple[np.ndarray, ...]
    factors: tuple[Factors, ...]
    has_chroma: bool = False
    margins: tuple[int, int] = (0, 0)
    """The rows and columns that cropping took from the first blocks."""
    kernel: Kernel | None = None
    """How the decoder enlarged chroma. None is libjpeg-turbo's way."""

    def kernel_of(self, factors: Factors) -> Kernel:
        return self.kernel or libjpeg_kernel(factors)


def recover(
    backend: Backend, channels: Array, compression: Compression, precision: int, snap: bool = False
) -> Picture:
    """The picture, with its margins, whose plain decode is nearest to `channels` (C, H, W).

    With `snap`, a coefficient that only rounding keeps from a multiple of its step is put on it.
    """
    xp, (top, left) = backend.xp, compression.margins
    height, width = top + channels.shape[1], left + channels.shape[2]
    unit = [BLOCK * math.lcm(*axis) for axis in zip(*compression.factors, strict=True)]
    whole = [-(-side // step) * step for side, step in zip((height, width), unit, strict=True)]
    filled = extended(xp, channels, whole[0], whole[1], top, left)
    filled = filled.copy() if filled is channels else filled

    def recompress(guess: Array, rounding: Rounding) -> Array:
        planes = xp.empty_like(guess)
        for index, (scaled, steps) in enumerate(_in_steps(backend, guess, compression)):
            stored, factors = block_idct(xp, rounding(scaled) * steps), compression.factors[index]
            planes[index] = enlarge(backend, stored, factors, compression.kernel_of(factors))
        return to_channels(backend, planes, compression.has_chroma)

    unknown = int(is_clipped(channels, precision).sum()) + filled.size - channels.size
    if unknown:
        rounds = _ROUNDS if unknown > _FEW_UNKNOWN * filled.size else _QUICK_ROUNDS
        seen = (slice(None), slice(top, height), slice(left, width))
        filled = unclip(xp, filled, seen, precision, recompress, rounds)
    components = []
    for index, (scaled, steps) in enumerate(_in_steps(backend, filled, compression)):
        levels = xp.clip(xp.rint(scaled), -32767, 32767)
        surplus = (scaled - levels) * steps
        if snap:
            surplus *= (xp.abs(surplus) > _ROUNDING_ERROR) | (steps < _LEAST_EXACT_STEP)
        table, factors = compression.tables[index], compression.factors[index]
        levels = xp.ascontiguousarray(levels, xp.int16)
        components.append(Component(levels, table, factors, block_idct(xp, surplus)))
    return Picture(height, width, tuple(components), compression.has_chroma, precision)


def _in_steps(
    backend: Backend, channels: Array, compression: Compression
) -> Iterator[tuple[Array, Array]]:
    """Each component's coefficients divided by its steps, and those steps."""
    xp, planes = backend.xp, to_components(backend, channels, compression.has_chroma)
    for plane, table, factors in zip(planes, compression.tables, compression.factors, strict=True):
        stored = undo_enlarge(backend, plane, factors, compression.kernel_of(factors))
        steps = xp.asarray(table, dtype=xp.float32)
        yield block_dct(xp, stored) / steps, steps
