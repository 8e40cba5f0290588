"""Sorts blocks into bins of intensity, on a scale that a lamp or a plateau cannot stretch."""

from typing import NamedTuple

import numpy as np

BINS = 8
_STEPS = 32
_SHORTENED = 5  # the widest steps, which count as no wider than the next


class Bins(NamedTuple):
    of_block: np.ndarray
    sizes: np.ndarray
    intensities: np.ndarray
    """Each bin's median."""
    positions: np.ndarray
    """Each block's place on the scale, from 0 to 1."""
    span: float
    """The length of the scale, in units of intensity."""


def sort_into_bins(means: np.ndarray) -> Bins:
    """Halfway between equal numbers and equal widths, so that sparse highlights get some bins.

    The scale joins the steps between quantiles, with the widest few shortened.
    """
    order, count = means.argsort(), len(means)
    ranked, rank = means[order].astype(float), np.arange(count) / (count - 1)
    shares = np.linspace(0, 1, _STEPS + 1)
    steps = np.diff(np.interp(shares, rank, ranked))
    scale = np.cumsum([0, *np.minimum(steps, np.sort(steps)[-1 - _SHORTENED])])
    along = np.interp(rank, shares, scale) / scale[-1] if scale[-1] else rank
    ends = np.searchsorted((rank + along) / 2, np.arange(1, BINS) / BINS)
    least = max(count // 50, 1)
    spare = np.maximum.accumulate(np.maximum(ends - least * np.arange(1, BINS), 0))
    ends = np.minimum(spare, count - BINS * least) + least * np.arange(1, BINS)
    sizes = np.diff([0, *ends, count])
    of_block, positions = np.empty(count, np.uint8), np.empty(count, np.float32)
    of_block[order], positions[order] = np.repeat(np.arange(BINS), sizes), along
    medians = ranked[np.cumsum(sizes) - (sizes + 1) // 2]
    return Bins(of_block, sizes, medians, positions, float(scale[-1]))
