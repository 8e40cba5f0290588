"""Infers the pixels that a decoder clipped, from the fact that their DCT was quantised."""

import math
from collections.abc import Callable
from typing import Any

from ..backends.interface import Array
from .picture import sample_range

_MARGIN = 6  # a later compression moves clipped pixels off the limit
_OVER_RELAXATION = 1.9
_SOFT_SHARE = 2 / 3

Rounding = Callable[[Array], Array]
"""Takes coefficients, in steps, to or toward whole numbers."""


def is_clipped(pixels: Array, precision: int) -> Array:
    low, high = sample_range(precision)
    return (pixels <= low + _MARGIN) | (pixels >= high - _MARGIN)


def unclip(
    xp: Any,
    guess: Array,
    seen: Any,
    precision: int,
    recompress: Callable[[Array, Rounding], Array],
    rounds: int,
) -> Array:
    """Fill in `guess`, which this changes. `guess[seen]` are decoded pixels and the rest unknown.

    Each round takes the clipped and unknown pixels from a recompression of the last. Early rounds
    round softly, so that a coefficient halfway between two levels is not forced to the wrong one.
    """
    low, high = sample_range(precision)
    pixels = guess[seen].copy()
    clipped, bright = is_clipped(pixels, precision), pixels > 0

    def softly(scaled: Array) -> Array:
        return scaled - xp.sin(math.tau * scaled) / math.tau

    for number in range(rounds):
        move = recompress(guess, softly if number < _SOFT_SHARE * rounds else xp.rint)
        move -= guess
        move *= _OVER_RELAXATION if number < rounds - 1 else 1
        guess += move
        del move
        beyond = clipped & xp.where(bright, guess[seen] > high, guess[seen] < low)
        xp.copyto(guess[seen], pixels, where=~beyond)
    return guess
