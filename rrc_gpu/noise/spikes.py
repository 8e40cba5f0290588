"""Finds isolated hot and dead pixels, and tells them from points of light in the scene.

Light passes through optics, so it lifts a pixel's neighbours too, and it gathers where the scene
puts it. A sensor's defects do neither. One faint point cannot show this, but many together do.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Array
from .mosaic import phases
from .parts import Noise
from .sample import LEAST_SIGMA, MEDIAN_OF_NORMAL, Sample, distinct, median, rough_sigma

_OFFSETS: np.ndarray = (
    np.array(sorted(np.ndindex(5, 5), key=lambda at: np.hypot(at[0] - 2, at[1] - 2))[1:]) - 2
)
_SPAN_OF_NORMAL = 1.75  # from the fifth lowest of 24 to the fifth highest
_GLOW = 0.1  # a star lifts its nearest neighbours by more than this share of its height
_SCENE_GLOW = 0.015  # the same, for the median of many
_LEAST_STUCK = 12
_PROBED = 40_000
LEAST_SPIKE = 4.0  # in σ
_PLAIN_SPIKE, _LEAST_SHARE = 5.5, 1e-4  # the tails of noise leave fewer of that height
SWARM = 1e-3  # of the pixels
_IN_A_SWARM = 2.0  # in σ
_BATCH = 1 << 18


class Spikes(NamedTuple):
    rows: Array
    columns: Array
    heights: Array
    """Above the median of the eight neighbours."""
    strengths: Array
    """How far each stands out, in the local σ."""
    glows: Array
    """How far the four nearest neighbours follow, as a share of that."""


def find_spikes(xp: Any, plane: Array, sigma: float, least: float, railed: bool = False) -> Spikes:
    """The pixels of a float plane that pass all but one neighbour by `least` times the local σ.

    The local σ is measured around each, and is no less than `sigma`. With `railed`, once several
    are plainly stuck at the extremes, so are the others there that texture hides.
    """
    width = plane.shape[1] + 4
    padded = xp.ascontiguousarray(plane)
    for axis, side in enumerate(plane.shape):
        # A mirror at the edge itself would give a pixel there the same neighbour twice.
        margins = np.clip([4, 3, side - 4, side - 5], 0, side - 1)
        before, after = xp.split(padded.take(xp.asarray(margins), axis=axis), 2, axis)
        padded = xp.concatenate([before, padded, after], axis)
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
            found.append(
                (
                    rows[lone],
                    columns[lone],
                    heights[lone],
                    (excess / local)[lone],
                    glow[lone] / excess[lone],
                )
            )
    return Spikes(*(xp.concatenate(column) for column in zip(*found, strict=True)))


def _are_scene(spikes: Spikes, plane: np.ndarray, sign: int) -> bool:
    """Whether a host plane's bright (1) or dark (−1) spikes are, as a population, picture."""
    own = spikes.heights * sign > 0
    if (count := own.sum()) < _LEAST_STUCK:
        return False
    glows = spikes.glows[own]
    error = 1.25 * median(np.abs(glows)) / MEDIAN_OF_NORMAL / count**0.5
    if median(glows) > _SCENE_GLOW + 2 * error:
        return True
    # In cells that would hold four each by chance, few would be empty.
    side = math.ceil((4 * np.isfinite(plane).sum() / count) ** 0.5)
    cells = spikes.rows[own] // side * plane.shape[1] + spikes.columns[own] // side
    return len(distinct(cells)) < 0.6 * count / 4


def without_scene(xp: Any, spikes: Spikes, signs: tuple[int, ...]) -> Spikes:
    """Of the `signs` that are picture, only spikes too tall to hide a glow are defects."""
    if not signs:
        return spikes
    kept = xp.abs(spikes.glows) + 1 / spikes.strengths < _SCENE_GLOW
    for sign in {1, -1} - set(signs):
        kept |= spikes.heights * sign > 0
    kept = xp.flatnonzero(kept)
    return Spikes._make(column[kept] for column in spikes)


def scene_signs(plane: np.ndarray, spikes: Spikes) -> tuple[int, ...]:
    return tuple(sign for sign in (1, -1) if _are_scene(spikes, plane, sign))


def swarming_signs(plane: np.ndarray, spikes: Spikes, least: float) -> tuple[int, ...]:
    """Those of which so many barely stand out that many more must lie just below the bound."""
    marginal = np.sign(spikes.heights[spikes.strengths < 1.5 * least])
    return tuple(sign for sign in (1, -1) if (marginal == sign).sum() > SWARM * plane.size)


def find_swarm(xp: Any, plane: Array, sigma: float, sign: int) -> tuple[Array, Array, Array]:
    """The rows, columns and heights of a swarm's lesser defects, which may touch each other.

    They stand out from the ring two pixels away. A line or an edge crosses that on both sides.
    """
    padded, (height, width) = xp.pad(plane * sign, 2, mode="reflect"), plane.shape
    ring = [(y, x) for y, x in _OFFSETS.tolist() if max(abs(y), abs(x)) == 2]

    def shifted(y: int, x: int) -> Array:
        return padded[2 + y : 2 + y + height, 2 + x : 2 + x + width]

    with np.errstate(invalid="ignore", over="ignore"):
        crossings = (xp.minimum(shifted(y, x), shifted(-y, -x)) for y, x in ring if (y, x) > (0, 0))
        excess = shifted(0, 0) - reduce(xp.maximum, crossings)
        rows, columns = xp.nonzero(excess > _IN_A_SWARM * sigma)
        around = xp.sort(xp.stack([shifted(*at)[rows, columns] for at in ring], axis=1), axis=1)
        # The far side of the ring's values holds no defects, so it shows the texture.
        own = xp.flatnonzero(excess[rows, columns] > around[:, 7] - around[:, 1])
        heights = shifted(0, 0)[rows, columns] - (around[:, 7] + around[:, 8]) / 2
    return rows[own], columns[own], sign * heights[own]


def drop_defects(sample: Sample, mosaic: bool) -> np.ndarray:
    """Mark them as not picture. Returns their heights, and how far each stood out."""
    found = [np.zeros((2, 0))]
    for channel in sample.values:
        for planes in phases(channel) if mosaic else [channel]:
            sigma = max(rough_sigma(planes), sample.step, LEAST_SIGMA)
            for plane in planes if _has_spikes(planes[0], sigma) else ():
                spikes = find_spikes(np, plane, sigma, LEAST_SPIKE)
                own = (np.sign(spikes.heights)[:, None] != scene_signs(plane, spikes)).all(axis=1)
                plane[spikes.rows[own], spikes.columns[own]] = np.nan
                found.append(np.array([spikes.heights[own], spikes.strengths[own]]))
    return np.hstack(found)


def defect_share(defects: np.ndarray, sample: Sample, noise: Noise) -> float:
    """0 unless more stand out plainly than the tails of this noise would explain."""
    heights, strengths = defects
    # Noise that grows with the light has a long bright tail.
    least = _PLAIN_SPIKE * np.where(heights > 0, 1.5 * noise.exponent, 1)
    tall = np.abs(heights) > least * (min(noise.sigma) + noise.photon) / sample.unit
    plain, pixels = (tall & (strengths > least)).sum(), sample.values.size
    return len(heights) / pixels if plain > max(_LEAST_SHARE * pixels, 3) else 0.0


def _has_spikes(plane: np.ndarray, sigma: float) -> bool:
    """A quick look at a few strips, which spares most pictures the whole search."""
    strips = plane[: len(plane) // 16 * 16].reshape(-1, 16, plane.shape[1])
    probe = strips[:: max(plane.size // _PROBED, 1)].reshape(-1, plane.shape[1])
    return bool(len(find_spikes(np, probe if probe.size else plane, sigma, _PLAIN_SPIKE).rows))
