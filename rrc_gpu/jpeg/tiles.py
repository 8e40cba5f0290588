"""The bounded host-side samples in which a past compression is sought."""

from itertools import product
from typing import Any

import numpy as np

from ..backends.interface import BLOCK, Array, to_host
from ..backends.reference import HOST
from ..backends.resampling import Kernel, nearest, reduce
from .blocks import block_dct, split_blocks
from .subsampling import FULL, Factors, undo_enlarge

LARGEST_UNIT = 32  # samples start at multiples of it, so that they share every grid
LARGEST_MISFIT = 0.65  # of a table that is right, as a share of its misfit on a wrong grid
_TILE, _TILES_PER_SIDE = 192, 3
_ENOUGH_BLOCKS = 48

Margins = tuple[int, int]
"""The rows and columns that cropping took from the first blocks."""


def sample_tiles(xp: Any, channels: Array, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Tiles of (C, H, W) channels on the host, as (C, tiles, height, width).

    Channels that hold only the `tile_lines` of a larger `shape` give the same.
    """
    lines = [
        tile_lines(own) if own == side else [slice(n, n + _TILE) for n in range(0, own, _TILE)]
        for own, side in zip(channels.shape[1:], shape or channels.shape[1:], strict=True)
    ]
    return to_host(xp.stack([channels[:, *area] for area in product(*lines)], axis=1))


def tile_areas(shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    return list(product(*map(tile_lines, shape)))


def tile_lines(side: int) -> list[slice]:
    if side <= _TILE * _TILES_PER_SIDE:
        return [slice(0, side)]
    centres = (np.arange(_TILES_PER_SIDE) + 0.5) * side / _TILES_PER_SIDE
    starts = (centres - _TILE / 2).astype(int) // LARGEST_UNIT * LARGEST_UNIT
    return [slice(start, start + _TILE) for start in starts.tolist()]


def wrong_grid(margins: Margins) -> Margins:
    """A grid that shares no block edge with this one, nor the middle of any block."""
    return margins[0] + 3, margins[1] + 3


def whole_blocks(planes: np.ndarray, margins: Margins, factors: Factors = FULL) -> np.ndarray:
    """The part of `planes` that whole blocks cover."""
    parts = []
    for side, margin, factor in zip(planes.shape[-2:], margins, factors, strict=True):
        unit = BLOCK * factor
        start = -margin % unit
        parts.append(slice(start, start + max(side - start, 0) // unit * unit))
    return planes[..., parts[0], parts[1]]


def distinct(blocks: np.ndarray) -> np.ndarray:
    """The indices of blocks (N, 8, 8) that differ by more than rounding and signs.

    Drawn pictures repeat their blocks, and any one value is a multiple of some step.
    """
    magnitudes = np.abs(np.rint(blocks)).reshape(-1, 64)
    fingerprints = np.einsum("bf,f->b", magnitudes, np.sqrt(np.arange(2.0, 66.0)))
    return np.unique(fingerprints, return_index=True)[1]


def telling_blocks(
    planes: np.ndarray,
    clipped: np.ndarray,
    margins: Margins,
    factors: Factors = FULL,
    kernel: Kernel = nearest,
) -> np.ndarray:
    """The DCT of each distinct block, (N, 8, 8). Clipped ones serve only where others are few."""
    covered = whole_blocks(planes, margins, factors)
    if not covered.size:
        return np.zeros((0, BLOCK, BLOCK), np.float32)
    blocks = block_dct(np, undo_enlarge(HOST, covered, factors, kernel))
    marks = split_blocks(reduce(HOST, whole_blocks(clipped, margins, factors), factors))
    spoilt = np.broadcast_to(marks.any(axis=(-2, -1)), blocks.shape[:-2]).ravel()
    blocks = blocks.reshape(-1, BLOCK, BLOCK)
    chosen = distinct(blocks)
    intact = chosen[~spoilt[chosen]]
    return blocks[intact if len(intact) >= max(_ENOUGH_BLOCKS, len(chosen) // 8) else chosen]
