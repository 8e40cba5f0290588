"""The part of a frame from which everything global is settled, so that its cost is bounded."""

from itertools import product
from typing import Any

import numpy as np

from ..backends.interface import Array

RUN = 32
SAMPLE_SIDE = 32 * RUN


def lines(side: int) -> np.ndarray:
    """The rows or columns to sample: all of a short side, else evenly spread runs."""
    if side <= SAMPLE_SIDE:
        return np.arange(side)
    runs = SAMPLE_SIDE // RUN
    starts = np.arange(runs) * (side - RUN) // (runs - 1)
    return (starts[:, None] + np.arange(RUN)).reshape(-1)


def sample_of(xp: Any, planes: Array) -> Array:
    """The sample of (..., H, W) planes."""
    height, width = planes.shape[-2:]
    if max(height, width) <= SAMPLE_SIDE:
        return planes
    if xp is not np:
        return planes[..., xp.asarray(lines(height)[:, None]), xp.asarray(lines(width))]
    # Slices are several times as quick as an index, above all for interleaved channels.
    size = (min(side, SAMPLE_SIDE) for side in (height, width))
    sample = np.empty_like(planes, shape=(*planes.shape[:-2], *size))
    for (rows, down), (columns, across) in product(_runs(height), _runs(width)):
        sample[..., rows, columns] = planes[..., down, across]
    return sample


def _runs(side: int) -> list[tuple[slice, slice]]:
    """Where each lies in the sample, and in the frame."""
    if side <= SAMPLE_SIDE:
        return [(slice(None), slice(None))]
    starts = enumerate(lines(side)[::RUN].tolist())
    return [(slice(n * RUN, (n + 1) * RUN), slice(start, start + RUN)) for n, start in starts]
