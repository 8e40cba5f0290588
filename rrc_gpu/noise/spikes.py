"""Finds isolated hot and dead pixels."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Array

_OFFSETS: np.ndarray = (
    np.array(sorted(np.ndindex(5, 5), key=lambda at: np.hypot(at[0] - 2, at[1] - 2))[1:]) - 2
)
_SPAN_OF_NORMAL = 1.75  # from the fifth lowest of 24 to the fifth highest
_GLOW = 0.1  # a star lifts its nearest neighbours by more than this share of its height
_LEAST_STUCK = 12
_PROBED = 40_000
_BATCH = 1 << 18


class Spikes(NamedTuple):
    rows: Array
    columns: Array
    heights: Array
    """Above the median of the eight neighbours."""
    strengths: Array
    """How far each stands out, in the local σ."""


def find_spikes(xp: Any, plane: Array, sigma: float, least: float, railed: bool = False) -> Spikes:
    """The pixels of a float plane that pass all but one neighbour by `least` times the local σ.

    The local σ is measured around each, and is no less than `sigma`. With `railed`, once several
    are plainly stuck at the extremes, so are the others there that texture hides.
    """
    width = plane.shape[1] + 4
    padded = plane
    for axis, side in enumerate(plane.shape):
        # A mirror at the edge itself would give a pixel there the same neighbour twice.
        margins = np.clip([4, 3, side - 4, side - 5], 0, side - 1)
        padded = padded.take(xp.asarray(np.r_[margins[:2], :side, margins[2:]]), axis=axis)
    up, down, left, right = (
        padded[1:-3, 2:-2],
        padded[3:-1, 2:-2],
        *(padded[2:-2, k : k + plane.shape[1]] for k in (1, 3)),
    )
    with np.errstate(invalid="ignore", over="ignore"):
        high = xp.minimum(xp.maximum(up, down), xp.maximum(left, right))
        low = xp.maximum(xp.minimum(up, down), xp.minimum(left, right))
        high = xp.maximum(xp.subtract(plane, high, out=high), xp.subtract(low, plane, out=low))
        candidates = xp.flatnonzero(high > least * sigma)
        rails = (xp.nanmin(plane), xp.nanmax(plane)) if railed and len(candidates) else (0, 0)
        offsets, found = xp.asarray(_OFFSETS[:, 0] * width + _OFFSETS[:, 1]), []
        for start in range(0, max(len(candidates), 1), _BATCH):
            rows, columns = xp.divmod(candidates[start : start + _BATCH], plane.shape[1])
            centres = (rows + 2) * width + columns + 2
            around = padded.take(centres[:, None] + offsets) - padded.take(centres)[:, None]
            near, wide = xp.sort(around[:, :8], axis=1), xp.sort(around, axis=1)
            # Two or three together count too, but not a line, which goes on beyond them.
            excess = xp.stack([-near[:, 6], near[:, 1], -wide[:, 21], wide[:, 2]]).max(axis=0)
            local = xp.maximum((wide[:, 19] - wide[:, 4]) / _SPAN_OF_NORMAL, sigma)
            heights = -(near[:, 3] + near[:, 4]) / 2
            sides = xp.sort(around[:, :4], axis=1)
            glow = (sides[:, 1] + sides[:, 2] - wide[:, 11] - wide[:, 12]) / 2 * xp.sign(heights)
            lone = (excess > least * local) & (glow < _GLOW * excess + local / 2)
            if railed:
                stuck = (padded.take(centres) == rails[0]) | (padded.take(centres) == rails[1])
                lone |= stuck & (excess > least * sigma) & ((lone & stuck).sum() >= _LEAST_STUCK)
            lone = xp.flatnonzero(lone)
            found.append((rows[lone], columns[lone], heights[lone], (excess / local)[lone]))
    return Spikes(*(xp.concatenate(column) for column in zip(*found, strict=True)))


def has_spikes(plane: np.ndarray, sigma: float) -> bool:
    """A quick look at a few strips, which spares most pictures the whole search."""
    strips = plane[: len(plane) // 16 * 16].reshape(-1, 16, plane.shape[1])
    probe = strips[:: max(plane.size // _PROBED, 1)].reshape(-1, plane.shape[1])
    return bool(len(find_spikes(np, probe if probe.size else plane, sigma, 6.0).rows))
