"""Finds the grid and the tables of a past compression in decoded pixels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backends.interface import BLOCK
from ..backends.reference import HOST
from .blocks import block_dct, block_idct, split_blocks
from .chroma_detection import detect_chroma
from .clipping import Rounding, is_clipped, unclip
from .lattice import fit_table
from .picture import to_components
from .recovery import Compression
from .subsampling import FULL
from .tables import ijg_table, ijg_tables
from .tiles import LARGEST_MISFIT, Margins, distinct, telling_blocks, whole_blocks, wrong_grid

_GRID_WINDOWS = 128
_GRID_CANDIDATES = 2
_LEAST_PATTERNS = 4
_LEAST_EVIDENCE = 40.0
_LEAST_STEP = 2.0
_LEAST_COARSENING = 2.0  # an earlier compression that is less coarse than this gains nothing
_LARGEST_UNCLIPPED_MISFIT = 0.45  # stricter, as the clipped pixels are free to help any table
_MOSTLY = 0.5
_UNCLIPPED_BLOCKS, _LEAST_UNCLIPPED_BLOCKS, _UNCLIPPING_ROUNDS = 48, 24, 6


def detect(
    tiles: np.ndarray, precision: int, quality: int | None = None, later: np.ndarray | None = None
) -> Compression | None:
    """The compression behind `tiles` of one channel or of RGB, or None if none shows.

    A given `quality` is taken on trust. `later` is the luminance table of a compression that is
    known to have followed. Where chroma shows nothing, the result covers luminance alone.
    """
    clipped = is_clipped(tiles, precision).any(axis=0)
    planes = to_components(HOST, tiles, len(tiles) == 3)
    found = _luminance(planes[0], clipped, precision, quality, later)
    if found is None:
        return None
    table, margins = found
    alone = Compression((table,), (FULL,), margins=margins)
    if len(tiles) == 1:
        return alone
    return detect_chroma(planes[1:], clipped, alone, trusted=quality is not None) or alone


def _luminance(
    plane: np.ndarray,
    clipped: np.ndarray,
    precision: int,
    quality: int | None,
    later: np.ndarray | None,
) -> tuple[np.ndarray, Margins] | None:
    family = ijg_tables() if quality is None else ijg_table(quality)[None]
    least = _LEAST_STEP if later is None else _LEAST_COARSENING * np.median(later)
    family = family[np.median(family, axis=(1, 2)) >= least]
    for margins in _likely_grids(plane):
        table = _unclipped_table(plane, margins, family, precision)
        if table is not None:
            return table, margins
        if quality is None:
            table, evidence = fit_table(telling_blocks(plane, clipped, margins), later=later)
            if evidence < _LEAST_EVIDENCE or np.median(table) < least:
                continue
        else:
            table = ijg_table(quality)
        if _explains(table, plane, clipped, margins):
            return table, margins
    return None if quality is None else (ijg_table(quality), (0, 0))


def _likely_grids(plane: np.ndarray) -> list[Margins]:
    """The grids on which the DCT is sparsest, then the uncropped one."""
    side = 2 * BLOCK
    if min(plane.shape[1:]) < side:
        return [(0, 0)]
    windows = sliding_window_view(plane, (side, side), axis=(1, 2))[:, ::side, ::side]
    windows = windows.reshape(-1, side, side)  # a contiguous copy is far quicker to reduce
    windows = windows[np.ptp(windows, axis=(1, 2)) > 2]
    windows = windows[:: len(windows) // _GRID_WINDOWS + 1]
    shifted = sliding_window_view(windows, (BLOCK, BLOCK), axis=(1, 2))[:, :BLOCK, :BLOCK]
    spread = np.log1p(np.square(block_dct(np, shifted))).sum(axis=(0, 3, 4, 5, 6))
    starts = (divmod(int(i), BLOCK) for i in spread.argsort(axis=None)[:_GRID_CANDIDATES])
    sparsest = [(-row % BLOCK, -column % BLOCK) for row, column in starts]
    return list(dict.fromkeys([*sparsest, (0, 0)]))


def _misfit(scaled: np.ndarray, table: np.ndarray) -> np.ndarray:
    """How far the lower frequencies of (..., N, 8, 8) coefficients are from whole steps."""
    return np.abs((scaled - np.rint(scaled)) * table)[..., :4, :4].mean(axis=(-3, -2, -1))


def _explains(table: np.ndarray, plane: np.ndarray, clipped: np.ndarray, margins: Margins) -> bool:
    """Whether the table codes varied detail, and fits this grid far better than a shifted one."""
    right, wrong = (
        telling_blocks(plane, clipped, g) / table for g in (margins, wrong_grid(margins))
    )
    details = np.rint(right)
    details[:, 0, 0] = 0
    if len(distinct(details)) < _LEAST_PATTERNS or not len(wrong):
        return False
    return bool(_misfit(right, table) < LARGEST_MISFIT * _misfit(wrong, table))


def _unclipped_table(
    plane: np.ndarray, margins: Margins, family: np.ndarray, precision: int
) -> np.ndarray | None:
    """For text and drawings, whose clipping hides the steps: the table that best undoes it."""
    tables = family[:, None].astype(np.float32)

    def scaled(blocks: np.ndarray) -> np.ndarray:
        return block_dct(np, blocks)[..., 0, 0, :, :] / tables

    def recompress(blocks: np.ndarray, rounding: Rounding) -> np.ndarray:
        return block_idct(np, (rounding(scaled(blocks)) * tables)[..., None, None, :, :])

    misfits = []
    for grid in (margins, wrong_grid(margins)):
        blocks = split_blocks(whole_blocks(plane, grid)).reshape(-1, BLOCK, BLOCK)
        blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 2 * BLOCK]
        spoilt = blocks[is_clipped(blocks, precision).any(axis=(1, 2))]
        if not len(family) or len(spoilt) <= _MOSTLY * len(blocks):
            return None
        spoilt = spoilt[distinct(spoilt)]
        if len(spoilt) < _LEAST_UNCLIPPED_BLOCKS:
            return None
        guess = np.tile(spoilt[:: len(spoilt) // _UNCLIPPED_BLOCKS + 1], (len(family), 1, 1, 1))
        guess = unclip(np, guess, ..., precision, recompress, _UNCLIPPING_ROUNDS)
        misfits.append(_misfit(scaled(guess), tables))
    ratios = misfits[0] / np.maximum(misfits[1], 1e-6)
    return family[ratios.argmin()] if ratios.min() < _LARGEST_UNCLIPPED_MISFIT else None
