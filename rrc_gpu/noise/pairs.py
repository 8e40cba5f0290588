"""Compares neighbouring frames of a stack, block by block and octave by octave."""

import math
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backends.cores import side_by_side
from ..planes.motion import Outline, Shift, find_shift, overlap
from .network import KNOTS
from .parts import Noise

LEVEL_JUMP = 1.3
"""The ratio of two levels that one model of the noise no longer serves."""
_SIDE = 16
_REACH = 3  # of each block's own search
_FEWEST_ALONG, _MOST_ALONG = 5, 12
_PLAINLY_BETTER = 0.78  # chance alone seldom lowers a block's difference this far
_STEPS = np.arange(_SIDE)
_BASIS = np.cos(np.pi * _STEPS[:, None] * (_STEPS + 0.5) / _SIDE) * math.sqrt(2 / _SIDE)
_BASIS[0] /= math.sqrt(2)
_RUNS = np.sum([np.eye(2 * _REACH + 1, _SIDE + 2 * _REACH, step) for step in range(_SIDE)], axis=0)
_OCTAVE = np.frexp(np.maximum.outer(_STEPS, _STEPS))[1].ravel()
_IN_BAND = np.array([1, 2, 3, 4]) == _OCTAVE[:, None]
_COUNTS = _IN_BAND.sum(axis=0)
_CHANCE = 1 + 2 * np.sqrt(2 / _COUNTS)  # what a band's power reaches on noise alone
_FROZEN = 0.25
_LEAST_DETAIL = 6.0  # so that chance does not cut a stack whose frames each show next to nothing


class Pair(NamedTuple):
    """The mean power of a DCT coefficient, as (blocks, octaves), the finest last."""

    shift: Shift
    first: np.ndarray
    second: np.ndarray
    change: np.ndarray
    """Of the difference over √2, once each block has followed its motion."""

    @property
    def level(self) -> float:
        """A figure that rises and falls with the noise's σ, or NaN."""
        power = np.minimum(self.change, (self.first + self.second) / 2)
        return math.sqrt(_low(power)[-1]) if len(power) else math.nan

    @property
    def shows_one_scene(self) -> bool:
        """Whether the noise stays, and detail carries over or there is none. It needs no model."""
        if not len(self.change):
            return True
        if abs(math.log(_low(self.first)[-1] / _low(self.second)[-1])) > 2 * math.log(LEVEL_JUMP):
            return False
        power = (self.first + self.second) / 2
        shared = np.mean((1 - self.change / power)[:, 1:3])
        visible = np.mean((1 - _low(self.change)[-1] / power)[:, 1:3])
        return bool(shared > 0.3 * visible - 0.05)

    def advantage(self, noise: np.ndarray, even: bool) -> float:
        """The share of visible detail that both frames have, beyond the share that joining needs.

        `noise` is its power in each octave, which holds all over the frame if it is `even`.
        """
        if not len(self.change):
            return 1.0
        power = (self.first + self.second) / 2
        if np.median(self.change[:, -1] / np.minimum(power[:, -1], noise[-1])) < _FROZEN:
            return -1.0  # a repeat has the same noise, which would then pass for picture
        if not even:
            noise = noise * np.clip(self.change[:, -1:] / noise[-1], 0.1, 3)

        def visible(total: np.ndarray) -> float:
            """How many of a block's coefficients a Wiener filter keeps."""
            return float(
                np.mean((1 - _CHANCE * noise / np.maximum(total, _CHANCE * noise)) @ _COUNTS)
            )

        detail = visible(power)
        # The last term is where joining broke even on the tuning stacks, thinned out.
        return 1 - visible(self.change) / max(detail + 2, _LEAST_DETAIL) - 0.72 / (1 + detail / 55)


def octave_powers(noises: Sequence[Noise]) -> np.ndarray:
    """The noise of the mean of all their channels, in a `Pair`'s octaves."""
    hats = np.stack([np.interp(_STEPS / 2, KNOTS, one) for one in np.eye(len(KNOTS))])
    total = np.zeros(len(_COUNTS))
    for noise in (member for each in noises for member in each.members or (each,)):
        power = np.square(noise.spectra[0] if noise.spectra else np.ones((len(KNOTS),) * 2))
        power *= np.square(noise.sigma).sum() * (noise.balance or (1,))[0] ** 2
        total += (hats.T @ power @ hats).ravel() @ _IN_BAND / _COUNTS
    return total / sum(len(noise.sigma) for noise in noises) ** 2


def pairs_of(frames: Sequence[np.ndarray], threads: int = 1) -> list[Pair]:
    """Of each (C, H, W) frame and the next, by the mean of their channels."""

    def along(start: int) -> list[Pair]:
        outlines = (Outline(_grey(frame)) for frame in frames[start : start + step + 1])
        with np.errstate(all="ignore"):
            return [_compare(*two) for two in pairwise(outlines)]

    step = max(-(-(len(frames) - 1) // threads), 1)
    return list(chain(*side_by_side(along, range(0, len(frames) - 1, step), threads)))


def quiet_level(planes: Sequence[np.ndarray]) -> float:
    """As `Pair.level`, for (H, W) planes that have no neighbour to be compared with."""
    if min(planes[0].shape) < _SIDE:
        return math.nan
    with np.errstate(all="ignore"):
        blocks = np.concatenate([_blocks(plane, _corners(plane.shape)) for plane in planes])
        powers = _powers(blocks)
        powers = powers[_are_noisy(blocks, powers[None])]
    return math.sqrt(_low(powers)[-1]) if len(powers) else math.nan


def _grey(frame: np.ndarray) -> np.ndarray:
    kind = np.float32 if frame.dtype.kind != "f" and frame.itemsize <= 2 else float
    return frame[0].astype(kind) if len(frame) == 1 else frame.mean(axis=0, dtype=kind)


def _compare(before: Outline, after: Outline) -> Pair:
    """Blocks without noise or with holes are left out."""
    first, second = before.frame, after.frame
    if min(first.shape) < _SIDE:
        return Pair((0, 0), *np.empty((3, 0, len(_COUNTS))))
    shift = find_shift(before, after)
    early, late = overlap(first, second, shift)
    if any(shift) and (min(early.shape) < _SIDE or not _is_better(first, second, shift)):
        shift, early, late = (0, 0), first, second
    blocks, matches = _matched_blocks(early, late)
    powers = np.stack([_powers(b) for b in (blocks, matches, (blocks - matches) / 2**0.5)])
    usable = _are_noisy(blocks, powers[:2]) & np.isfinite(powers[2]).all(axis=1)
    return Pair(shift, *powers[:, usable])


def _are_noisy(blocks: np.ndarray, powers: np.ndarray) -> np.ndarray:
    least = 1e-20 * np.square(blocks[:, :1, 0])  # next to a block's brightness, less is rounding
    return (np.isfinite(powers) & (powers > least)).all(axis=(0, 2))


def _corners(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    counts = (min(max(side // 40, _FEWEST_ALONG), _MOST_ALONG, side // _SIDE) for side in shape)
    axes = (
        ((np.arange(count) + 0.5) * side / count).astype(int) - _SIDE // 2
        for count, side in zip(counts, shape, strict=True)
    )
    return tuple(axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))


def _blocks(frame: np.ndarray, corners: tuple[np.ndarray, ...]) -> np.ndarray:
    return sliding_window_view(frame, (_SIDE, _SIDE))[corners].astype(float, copy=False)


def _is_better(first: np.ndarray, second: np.ndarray, shift: Shift) -> bool:
    early, moved = overlap(first, second, shift)
    corners, still = _corners(early.shape), overlap(second, second, shift)[0]
    with_shift, without = (
        (_blocks(early, corners) - _blocks(other, corners)).var(axis=(1, 2))
        for other in (moved, still)
    )
    gains = np.log(without / with_shift)
    return bool(np.nansum(gains.clip(-2, 2)) > 0.2 * math.sqrt(len(gains)))


def _matched_blocks(early: np.ndarray, late: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Blocks of `early`, and those of `late` that match them best nearby."""
    corners, span = _corners(early.shape), np.arange(-_REACH, _SIDE + _REACH)
    rows, columns = (
        (at[:, None] + span).clip(0, n - 1) for at, n in zip(corners, late.shape, strict=True)
    )
    blocks, around = _blocks(early, corners), late[rows[:, :, None], columns[:, None, :]]
    means = blocks.mean(axis=(1, 2), keepdims=True)
    around = around - means
    near = sliding_window_view(around, (_SIDE, _SIDE), (1, 2))
    # Each row's differences at every step across, as one product; then the rows are summed.
    own, lines = (
        blocks - means,
        sliding_window_view(around, _SIDE, 2).reshape(len(means), -1, _SIDE),
    )
    products = (lines @ own.swapaxes(1, 2)).reshape(len(own), len(span), -1, _SIDE)
    cross = np.einsum("nyxii->nyx", sliding_window_view(products, _SIDE, 1))
    distances = _RUNS @ np.square(around) @ _RUNS.T - 2 * cross
    distances += np.square(own).sum(axis=(1, 2), keepdims=True)
    distances[:, _REACH, _REACH] *= _PLAINLY_BETTER
    down, across = np.divmod(distances.reshape(len(own), -1).argmin(axis=1), 2 * _REACH + 1)
    return blocks, near[np.arange(len(own)), down, across] + means


def _powers(blocks: np.ndarray) -> np.ndarray:
    return np.square(_BASIS @ blocks @ _BASIS.T).reshape(len(blocks), -1) @ _IN_BAND / _COUNTS


def _low(powers: np.ndarray) -> np.ndarray:
    """Each octave's power in the quieter half of the blocks."""
    return np.sort(powers, axis=0)[: (len(powers) + 1) // 2].mean(axis=0)
