"""Finds how chroma was sampled, quantised and enlarged, once luminance has shown a JPEG."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ..backends.interface import BLOCK
from ..backends.reference import HOST
from ..backends.resampling import Kernel, enlarge, linear, nearest
from .blocks import block_dct, block_idct
from .lattice import fit_table
from .recovery import Compression
from .subsampling import FULL, Factors, libjpeg_kernel, undo_enlarge
from .tables import ijg_table, nearest_quality
from .tiles import LARGEST_MISFIT, LARGEST_UNIT, Margins, telling_blocks, whole_blocks, wrong_grid

_SAMPLINGS: tuple[Factors, ...] = ((2, 2), FULL, (1, 2), (2, 1), (1, 4))
_WINDOW = 160
_LEAST_EVIDENCE = 15.0
_CLEARLY_BETTER = 0.9


class _Layout(NamedTuple):
    margins: Margins
    factors: Factors
    kernel: Kernel


def detect_chroma(
    planes: np.ndarray, clipped: np.ndarray, luminance: Compression, trusted: bool
) -> Compression | None:
    """`luminance` extended to Cb and Cr `planes`, or None if they show no quantisation.

    If `trusted`, their table is the IJG one of luminance's quality, whatever they show.
    """
    if np.abs(planes).max() < 0.5:
        return None
    quality = nearest_quality(luminance.tables[0])
    table = ijg_table(quality, chroma=True)
    layouts = list(_layouts(luminance.margins))
    busy, busy_clipped = _busiest_window(planes, clipped)
    standard = np.array_equal(luminance.tables[0], ijg_table(quality))
    if not standard:
        fits = [fit_table(telling_blocks(busy, busy_clipped, *layout), True) for layout in layouts]
        per_area = [f.evidence * np.prod(k.factors) for f, k in zip(fits, layouts, strict=True)]
        table = fits[int(np.argmax(per_area))].table
    misfits = np.array([_misfit(busy, busy_clipped, layout, table) for layout in layouts])
    best = int(misfits.argmin())
    layout = layouts[best if misfits[best] < _CLEARLY_BETTER * misfits[0] else 0]
    astray = layout._replace(margins=wrong_grid(layout.margins))
    fits_here = misfits[best] < LARGEST_MISFIT * _misfit(busy, busy_clipped, astray, table)
    if not (trusted or (standard and fits_here)):
        table, evidence = fit_table(
            telling_blocks(planes, clipped, *layout), True, expected=quality
        )
        if evidence < _LEAST_EVIDENCE:
            return None
    tables, factors = (luminance.tables[0], table, table), (FULL, layout.factors, layout.factors)
    return Compression(tables, factors, True, layout.margins, layout.kernel)


def _layouts(margins: Margins) -> Iterator[_Layout]:
    """Every way that chroma may lie under a luminance grid, the most common first."""
    for factors in _SAMPLINGS:
        kernels = (linear, nearest) if libjpeg_kernel(factors) is linear else (nearest,)
        for kernel, down, across in product(kernels, range(factors[0]), range(factors[1])):
            yield _Layout((margins[0] + down * BLOCK, margins[1] + across * BLOCK), factors, kernel)


def _busiest_window(planes: np.ndarray, clipped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of `planes` and `clipped` where unclipped chroma changes most."""
    change = np.abs(planes[..., 1:, 1:] - planes[..., :-1, :-1]).sum(axis=0) * ~clipped[:, 1:, 1:]
    starts = (range(0, max(side - _WINDOW, 0) + 1, LARGEST_UNIT) for side in clipped.shape[1:])
    windows = (
        (tile, slice(top, top + _WINDOW), slice(left, left + _WINDOW))
        for tile, top, left in product(range(len(clipped)), *starts)
    )
    window = max(windows, key=lambda part: change[part].sum())
    return planes[:, *window], clipped[window]


def _misfit(planes: np.ndarray, clipped: np.ndarray, layout: _Layout, table: np.ndarray) -> float:
    """How much compressing `planes` again would change them, on average."""
    margins, factors, kernel = layout
    covered, intact = (
        whole_blocks(planes, margins, factors),
        ~whole_blocks(clipped, margins, factors),
    )
    if not intact.any():
        return np.inf
    steps = table.astype(np.float32)
    levels = np.rint(block_dct(np, undo_enlarge(HOST, covered, factors, kernel)) / steps)
    again = enlarge(HOST, block_idct(np, levels * steps), factors, kernel)
    return float(np.abs(again - covered)[:, intact].mean())
