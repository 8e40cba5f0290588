"""One model of the noise for the frames of a scene, helped by their differences."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backends.reference import HOST
from ..planes.axes import channel_groups
from ..planes.motion import Shift, overlap
from ..planes.sampling import sample_of
from .blank import blank_pixels
from .estimation import estimate
from .model import NoiseModel
from .pairs import Pair, pairs_of
from .parts import Noise

_ENOUGH_PIXELS = 200_000
_MOST_PAIRS = 8
_FROZEN = 0.2  # of the σ that single frames show: so little change means that the noise repeats
_PLAINLY_MORE = 1.5


class Measured(NamedTuple):
    model: NoiseModel
    level: float
    """The `Pair.level` at which it was measured."""


def typical_level(pairs: Sequence[Pair]) -> float:
    levels = sorted(pair.level for pair in pairs if pair.level > 0)
    return levels[len(levels) // 2] if levels else np.nan


def measure_stack(
    frames: Sequence[np.ndarray], kind: str = "auto", rgb: bool = True
) -> Measured | None:
    """The noise of the longest scene, or None if no two neighbours show the same."""
    pairs = pairs_of(frames)
    links = [pair.shows_one_scene for pair in pairs]
    scene = max(runs(links), key=len)
    if len(scene) < 2:
        return None
    return measure_scene(
        frames[scene.start : scene.stop], pairs[scene.start : scene.stop - 1], kind, rgb
    )


def runs(links: Sequence[bool], start: int = 0) -> list[range]:
    """The frames from `start` on, cut wherever one is not linked to the next."""
    cuts = [0, *(t + 1 for t, linked in enumerate(links) if not linked), len(links) + 1]
    return [range(start + first, start + last) for first, last in pairwise(cuts)]


def measure_scene(
    frames: Sequence[np.ndarray], pairs: Sequence[Pair], kind: str, rgb: bool
) -> Measured:
    """Of (C, H, W) frames on the host. `pairs[t]` compares frame t with the next."""
    level, shape = typical_level(pairs), frames[0].shape[1:]
    count = min(-(-_ENOUGH_PIXELS // frames[0][0].size), _MOST_PAIRS)
    chosen = np.argsort([abs(pair.level - level) for pair in pairs], kind="stable")[:count]
    plain = [sample_of(np, frames[t]) for t in chosen]
    bare = [_without_detail(frames[t], frames[t + 1], pairs[t].shift) for t in chosen]
    parts = []
    for group in channel_groups(len(frames[0]), rgb):
        alone = estimate([sample[group] for sample in plain], shape, kind)
        # Counts of photons and a mosaic's pattern are read from the values themselves.
        if alone.photons is None and not alone.mosaic:
            alone = _reconciled(alone, estimate([sample[group] for sample in bare], shape, kind))
        parts.append(alone)
    return Measured(NoiseModel(tuple(parts)), level)


def _without_detail(first: np.ndarray, second: np.ndarray, shift: Shift) -> np.ndarray:
    """The sample of a frame that has the noise of these two, on a blur of their picture."""
    from scipy.ndimage import uniform_filter  # 24 MB and a tenth of a second, which images save

    moved = np.full(first.shape, np.nan, np.result_type(first.dtype, np.float32))
    overlap(moved, moved, shift)[0][...] = overlap(second, second, shift)[1]
    early, late = sample_of(np, first).astype(float), sample_of(np, moved)
    with np.errstate(all="ignore"):
        change = (early - late) / np.sqrt(2)
        change[:, blank_pixels(HOST, early) | blank_pixels(HOST, late)] = np.nan
        # Marks for missing data are the same in both frames, and must not spread.
        known = np.isfinite(change) & ((change != 0) | (np.abs(early) < 2**24))
        total, weight = np.where(known, early + late, 0), 2.0 * known
        for _ in range(2):
            total, weight = (uniform_filter(each, (1, 9, 9)) for each in (total, weight))
        bare = np.where(known, total / weight + change, np.nan)
    return bare if first.dtype.kind == "f" else np.rint(bare)


def _reconciled(alone: Noise, between: Noise) -> Noise:
    """Differences cancel texture, but also what every frame shares: clipping and hot pixels."""
    own, changing = max(alone.sigma), max(between.sigma)
    if changing < _FROZEN * own or (own and changing > _PLAINLY_MORE * own):
        return alone
    if between.spectra and not alone.spectra:  # motion leaves a coarse residue
        return alone
    return replace(between, floor=alone.floor, ceiling=alone.ceiling, spikes=alone.spikes)
