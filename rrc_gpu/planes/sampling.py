"""The part of a frame from which everything global is settled, so that its cost is bounded."""

from typing import Any

from ..backends.interface import Array

RUN = 32
SAMPLE_SIDE = 32 * RUN


def lines(xp: Any, side: int) -> Array:
    """The rows or columns to sample: all of a short side, else evenly spread runs."""
    if side <= SAMPLE_SIDE:
        return xp.arange(side)
    runs = SAMPLE_SIDE // RUN
    starts = xp.arange(runs) * (side - RUN) // (runs - 1)
    return (starts[:, None] + xp.arange(RUN)).reshape(-1)


def sample_of(xp: Any, planes: Array) -> Array:
    """The sample of (C, H, W) planes."""
    height, width = planes.shape[1:]
    if max(height, width) <= SAMPLE_SIDE:
        return planes
    return planes[:, lines(xp, height)[:, None], lines(xp, width)[None, :]]
