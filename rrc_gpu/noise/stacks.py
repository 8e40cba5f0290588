"""One model of the noise for the frames of a scene, or for the bands of a series."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backends.cores import side_by_side
from ..backends.reference import HOST
from ..planes.axes import channel_groups
from ..planes.motion import Shift, overlap
from ..planes.sampling import sample_of
from .blank import blank_pixels
from .estimation import estimate
from .model import NoiseModel
from .pairs import LEVEL_JUMP, Pair, pairs_of, quiet_level
from .parts import Noise

_ENOUGH_PIXELS = 200_000
_MOST_PAIRS = 8
_FROZEN = 0.2  # of the σ that single frames show: so little change means that the noise repeats
_PLAINLY_MORE = 1.5
_CODED = 0.8  # the white σ that suits coded grain, over its own, which holds the codec's errors too
FEWEST_IN_SERIES = 4
_LEAST_LIKENESS = 0.6  # the share of the bands' detail that lies along their first axis
_GAP = 4  # in pixels, between those whose difference is taken as detail


class Measured(NamedTuple):
    model: NoiseModel
    level: float
    """The `Pair.level` at which it was measured, or NaN if it serves only that scene."""


def typical_level(pairs: Sequence[Pair]) -> float:
    levels = sorted(pair.level for pair in pairs if pair.level > 0)
    return levels[len(levels) // 2] if levels else np.nan


def measure_stack(
    frames: Sequence[np.ndarray],
    kind: str = "auto",
    rgb: bool | None = True,
    shape: tuple[int, ...] | None = None,
) -> Measured | None:
    """The noise of the longest scene, or None if no two neighbours show the same.

    Samples of larger frames give those frames' `shape`.
    """
    pairs = pairs_of(frames)
    links = [pair.shows_one_scene for pair in pairs]
    scene = max(runs(links), key=len)
    if len(scene) < 2:
        return None
    return measure_scene(
        frames[scene.start : scene.stop], pairs[scene.start : scene.stop - 1], kind, rgb, shape
    )


def runs(links: Sequence[bool], start: int = 0) -> list[range]:
    """The frames from `start` on, cut wherever one is not linked to the next."""
    cuts = [0, *(t + 1 for t, linked in enumerate(links) if not linked), len(links) + 1]
    return [range(start + first, start + last) for first, last in pairwise(cuts)]


def frames_to_pool(pixels: int) -> int:
    return min(-(-_ENOUGH_PIXELS // pixels), _MOST_PAIRS)


def measure_scene(
    frames: Sequence[np.ndarray],
    pairs: Sequence[Pair],
    kind: str,
    rgb: bool | None,
    shape: tuple[int, ...] | None = None,
    threads: int = 1,
) -> Measured:
    """Of (C, H, W) frames on the host. `pairs[t]` compares frame t with the next."""
    level, shape = typical_level(pairs), shape or frames[0].shape[1:]
    count = frames_to_pool(frames[0][0].size)
    chosen = np.argsort([abs(pair.level - level) for pair in pairs], kind="stable")[:count]
    plain = [sample_of(np, frames[t]) for t in chosen]
    bare = side_by_side(
        lambda t: without_detail(frames[t], frames[t + 1], pairs[t].shift), chosen.tolist(), threads
    )
    parts, is_coded = [], False
    for group in channel_groups(len(frames[0]), rgb):
        own, differences = ([sample[group] for sample in each] for each in (plain, bare))
        measure = partial(estimate, shape=shape, kind=kind)
        noise, between = side_by_side(measure, [own, differences], threads)
        # Counts of photons and a mosaic's pattern are read from the values themselves.
        if noise.photons is None and not noise.mosaic:
            may_be_coded = kind == "auto" and frames[0].dtype.kind == "u"
            if may_be_coded and (grain := _coded_grain(noise, between, differences, shape)):
                noise, is_coded = grain, True
            else:
                noise = _reconciled(noise, between)
        parts.append(noise)
    # A codec spends more bits on some frames than on others, so their level says nothing.
    return Measured(NoiseModel(tuple(parts)), np.nan if is_coded else level)


def _coded_grain(
    alone: Noise, between: Noise, differences: Sequence[np.ndarray], shape: tuple[int, ...]
) -> Noise | None:
    """A codec keeps grain in some blocks and frames only. That is plain in their differences, and
    passes for picture in any one. Still texture has cancelled there, so it needs no caution."""
    is_missed = alone.unsure or max(between.sigma) > _PLAINLY_MORE * max(alone.sigma)
    if not is_missed or not (between.spectra or (between.unsure and alone.unsure)):
        return None
    return Noise(
        tuple(_CODED * sigma for sigma in estimate(differences, shape, "correlated").sigma)
    )


def without_detail(first: np.ndarray, second: np.ndarray, shift: Shift) -> np.ndarray:
    """The sample of a frame that has the noise of these two, on a blur of their picture."""
    moved = np.full(first.shape, np.nan, np.result_type(first.dtype, np.float32))
    overlap(moved, moved, shift)[0][...] = overlap(second, second, shift)[1]
    early, late = sample_of(np, first).astype(float), sample_of(np, moved)
    with np.errstate(all="ignore"):
        change = (early - late) / np.sqrt(2)
        change[:, blank_pixels(HOST, early) | blank_pixels(HOST, late)] = np.nan
        # Marks for missing data are the same in both frames, and must not spread.
        known = np.isfinite(change) & ((change != 0) | (np.abs(early) < 2**24))
        total, weight = np.where(known, early + late, 0), 2.0 * known
        for axis in (1, 1, 2, 2):
            total, weight = (_sums_of_nine(each, axis) for each in (total, weight))
        bare = np.where(known, total / weight + change, np.nan)
    return bare if first.dtype.kind == "f" else np.rint(bare)


def _sums_of_nine(planes: np.ndarray, axis: int) -> np.ndarray:
    """As SciPy's uniform filter, whose import would take longer than all of this."""
    lines = np.pad(planes, [(4, 4) if n == axis else (0, 0) for n in range(3)], "symmetric")
    lines = lines.swapaxes(0, axis)
    for step in (1, 3):
        lines = lines[: -2 * step] + lines[step:-step] + lines[2 * step :]
    return lines.swapaxes(0, axis)


def _reconciled(alone: Noise, between: Noise) -> Noise:
    """Differences cancel texture, but also what every frame shares: clipping and hot pixels."""
    own, changing = max(alone.sigma), max(between.sigma)
    if changing < _FROZEN * own or (own and changing > _PLAINLY_MORE * own):
        return alone
    if between.spectra and not alone.spectra:  # motion leaves a coarse residue
        return alone
    if between.unsure and not alone.unsure and changing < own:  # only caution made it less
        return alone
    return replace(between, floor=alone.floor, ceiling=alone.ceiling, spikes=alone.spikes)


def shared_by_series(samples: Sequence[np.ndarray], own: Sequence[Noise]) -> list[Noise]:
    """The noise of each band of (C, h, w) `samples`, given that which it shows on its `own`."""
    if len(own) < FEWEST_IN_SERIES or any(noise.photons is not None for noise in own):
        return list(own)
    levels = np.array([quiet_level([s[band] for s in samples]) for band in range(len(own))])
    with np.errstate(all="ignore"):
        ratios = levels / np.sort(levels)[np.count_nonzero(levels > 0) // 2]
        found = np.array([noise.sigma[0] for noise in own]) / levels
    alike = np.flatnonzero((ratios < LEVEL_JUMP) & (ratios > 1 / LEVEL_JUMP)).tolist()
    if len(alike) < max(FEWEST_IN_SERIES, 2 * len(own) / 3):
        return list(own)
    if found[alike].max() < LEVEL_JUMP * found[alike].min() and not any(n.unsure for n in own):
        return list(own)
    sure = [own[band] for band in alike if own[band].sigma[0] and not own[band].unsure]
    if not sure or not _show_one_scene(np.stack([sample[alike] for sample in samples], axis=1)):
        return list(own)
    shared = sorted(sure, key=lambda noise: noise.sigma)[len(sure) // 2]
    # A brighter band, such as diffusion's unweighted one, hides the same noise under its detail.
    hidden = [ratio > 1 and n.sigma < shared.sigma for ratio, n in zip(ratios, own, strict=True)]
    return [
        replace(shared, floor=noise.floor, ceiling=noise.ceiling, spikes=noise.spikes)
        if band in alike or hidden[band]
        else noise
        for band, noise in enumerate(own)
    ]


def _show_one_scene(bands: np.ndarray) -> bool:
    """Of (C, T, h, w)."""
    with np.errstate(all="ignore"):
        values = bands[..., ::2, :].astype(float)
        steps = (values[..., _GAP:] - values[..., :-_GAP]).reshape(len(bands), -1)
        steps = steps[:, np.isfinite(steps).all(axis=0)]
        products = np.einsum("an,bn->ab", steps, steps)
    powers = np.linalg.eigvalsh(np.nan_to_num(products, posinf=0, neginf=0))
    return bool(powers[-1] > _LEAST_LIKENESS * powers.sum())
