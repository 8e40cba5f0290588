"""Reads a quantisation table off DCT coefficients, which gather at multiples of their steps.

Evidence is a log-likelihood ratio: that coefficients lie near those multiples, against that they
are spread smoothly between them. It is computed on the host, from a bounded sample of blocks.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .tables import LARGEST_STEP, ijg_tables

_STEPS = np.arange(1, LARGEST_STEP + 1)
_SCATTERS = (0.35, 0.8, 1.8, 4.0, 9.0)  # from rounding alone, up to clipping or a second JPEG
_OUTLIERS = 0.04
_BINS_PER_UNIT = 4
_BINS = 1100 * _BINS_PER_UNIT  # 8-bit coefficients stay below 1100; larger ones are left out
_FARTHEST = _BINS_PER_UNIT * LARGEST_STEP // 2 + 1
_MOST_BLOCKS = 2500
_COST_OF_A_SCATTER = 2.0
_COST_OF_A_STEP = 12.0  # the evidence that it takes to depart from the nearest IJG table


class Fit(NamedTuple):
    table: np.ndarray
    evidence: float


@cache
def _misses() -> np.ndarray:
    """By bin and step, the distance to the nearest multiple, as an index. 0 has its own rows."""
    bins, period = np.arange(_BINS, dtype=np.int32)[:, None], _BINS_PER_UNIT * _STEPS.astype("i4")
    rest = bins % period
    distance = np.minimum(rest, period - rest) + _FARTHEST * (2 * bins <= period)
    return distance * LARGEST_STEP + np.arange(LARGEST_STEP)


@cache
def _log_ratios(scatter: float) -> np.ndarray:
    """The evidence of one coefficient, by its magnitude's bin and by step."""
    distance = np.minimum(np.arange(_FARTHEST)[:, None] / (_BINS_PER_UNIT * scatter), 8)
    density = np.exp(-0.5 * distance**2) / (scatter * (2 * np.pi) ** 0.5)
    ratios = np.log((1 - _OUTLIERS) * _STEPS * density + _OUTLIERS).astype(np.float32)
    # Small coefficients are common in any picture, so they can only speak against a step.
    return np.vstack([ratios, np.minimum(ratios, 0)]).take(_misses())


def _evidence(blocks: np.ndarray, later: np.ndarray | None) -> np.ndarray:
    """The evidence for every step at every frequency, (64, 255)."""
    magnitudes = np.abs(blocks[:: len(blocks) // _MOST_BLOCKS + 1].reshape(-1, 64))
    bins = np.minimum(np.rint(magnitudes * _BINS_PER_UNIT), _BINS).astype(np.int64)
    counts = np.bincount((bins * 64 + np.arange(64)).ravel(), minlength=(_BINS + 1) * 64)
    counts = counts.reshape(-1, 64)[:_BINS].T.astype(np.float32)
    histograms = [(np.flatnonzero(row), row[row > 0]) for row in counts]
    evidence = np.zeros((64, LARGEST_STEP), np.float32)
    possible = (
        np.ones(evidence.shape, bool) if later is None else 2 * later.reshape(64, 1) <= _STEPS
    )
    total = np.full_like(evidence, -np.inf)
    for rank, scatter in enumerate(_SCATTERS):
        # Not a matrix product: BLAS's threads would go on spinning, and slow the passes.
        ratios = _log_ratios(scatter)
        found = np.array([np.einsum("b,bs->s", count, ratios[at]) for at, count in histograms])
        total = np.maximum(total, found - _COST_OF_A_SCATTER * bool(rank))
    # A step of 1, or one that a later compression has blurred, predicts nothing.
    possible[:, 0] = False
    return np.where(possible, total, evidence)


def _native_blocks(blocks: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """Leave out blocks that miss the clearest steps: they were added later, and hide the rest."""
    clear = evidence.max(axis=1) > _COST_OF_A_STEP
    if not clear.any():
        return blocks
    steps, coefficients = evidence.argmax(axis=1)[clear] + 1, blocks.reshape(-1, 64)[:, clear]
    misfit = np.abs(coefficients - np.rint(coefficients / steps) * steps).mean(axis=1)
    return blocks[misfit <= 3 * np.median(misfit) + _SCATTERS[0]]


def fit_table(
    blocks: np.ndarray,
    chroma: bool = False,
    later: np.ndarray | None = None,
    expected: int | None = None,
) -> Fit:
    """The likeliest table of `blocks` (N, 8, 8), which the table `later` may have quantised again.

    Steps that the blocks leave open come from the IJG table that fits the others best, which is
    that of quality `expected` unless there is evidence against it.
    """
    evidence = _evidence(blocks, later)
    native = _native_blocks(blocks, evidence)
    if len(native) < len(blocks):
        evidence = _evidence(native, later)
    family = ijg_tables(chroma).reshape(-1, 64)
    free = evidence.max(axis=1) - _COST_OF_A_STEP
    scores = np.maximum(evidence[np.arange(64), family - 1], free).sum(axis=1)
    # A table of another family matches none of these, so its measured steps must choose the scale.
    measured = free > 0
    misfit = np.abs(np.log(family / (evidence.argmax(axis=1) + 1)))[:, measured].sum(axis=1)
    scores = scores - _COST_OF_A_STEP * misfit
    if expected is not None:
        scores[expected - 1] += _COST_OF_A_STEP
    nearest = family[scores.argmax(), :, None]
    evidence = evidence - (nearest != _STEPS) * (_COST_OF_A_STEP + np.abs(np.log(_STEPS / nearest)))
    table, standard = evidence.argmax(axis=1).reshape(8, 8) + 1, nearest.reshape(8, 8)
    if later is not None:  # which rounds a lone multiple to one of its own
        table = np.where(np.abs(table - standard) <= later / 2 + 1, standard, table)
    return Fit(table, float(evidence.max(axis=1).sum()))
