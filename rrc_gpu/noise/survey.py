"""Measures the noise's power by intensity, flatness and frequency, in 8×8 DCT blocks.

The blocks stay where the image is. Only tables of a few hundred numbers reach the host.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import BLOCK, Array, to_host
from ..backends.reference import dct_matrix
from ..planes.colour import to_opponent
from ..planes.sampling import RUN, SAMPLE_SIDE
from ..planes.values import signal_range

_ROW, _COLUMN = np.divmod(np.arange(BLOCK**2), BLOCK)
_BAND_OF = np.digitize(np.hypot(_ROW, _COLUMN), (0.5, 1.5, 2.5, 3.7, 5.1, 6.5)) - 1
BAND_SIZES = np.bincount(_BAND_OF[1:])
"""The coefficients in each of six rings of frequency, from low to high."""
# Coefficients of unlike parity are uncorrelated in any stationary noise. So one half can choose
# the flat blocks and the other measure them, and a block is not chosen for its lucky noise.
_HALF_OF = (_ROW + _COLUMN) % 2
_CHOOSING_BANDS = 4
_PLANE_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
TIERS = (0.04, 0.12, 0.35, 1.0)
"""The shares of an intensity bin's blocks, flattest first, that are averaged."""

_MOST_BLOCKS = 8_000
_MOST_BINS = 12
_LEAST_BLOCKS_PER_BIN = 48  # counting overlapping blocks by the area that they add
_LEAST_BLOCKS = 4
_MOST_CLIPPED = 0.75
_MOST_STEPS = 1e5  # from the middle of the range, in typical steps between neighbours
_LARGEST_VALUE = 1e9  # in units of the image's range; beyond it lie marks for missing data


class Table(NamedTuple):
    """One plane's averages over blocks. The first two axes are intensity bins and `TIERS`."""

    power: np.ndarray
    """The mean squared coefficient in each band."""
    intensity: np.ndarray
    floored: np.ndarray
    """The share of pixels at the image's lowest value."""
    saturated: np.ndarray
    blocks: np.ndarray
    """How many independent blocks each tier is worth."""


class Survey(NamedTuple):
    """Intensities and powers are of (pixel − offset) / unit."""

    channels: list[Table]
    planes: list[Table]
    """For RGB, the opponent planes by mean intensity. For grey, the one channel again."""
    products: list[Table]
    """For RGB, the same of luminance times each chroma plane, and of one times the other."""
    offset: float
    unit: float
    blank: float
    """The share of blocks that are wholly or partly constant, and so were left out."""
    evenness: float
    """Near 1 if flat blocks have the same power in every direction, and near 0 for stripes."""


class _Blocks(NamedTuple):
    """The last axis of each array runs over blocks."""

    coefficients: Array
    traits: Array
    """(C, 3, N): the mean, and the shares of floored and of saturated pixels."""
    known: Array
    blank: Array


def survey(xp: Any, samples: Sequence[Array]) -> Survey | None:
    """Survey (1 or 3, H, W) samples of one shape. None if they offer too few blocks with noise."""
    height, width = samples[0].shape[1:]
    if min(height, width) < BLOCK:
        return None
    offset, unit = value_range(xp, samples)
    # An odd stride meets a JPEG's grid in every phase.
    stride = math.ceil(math.sqrt(len(samples) * height * width / _MOST_BLOCKS)) | 1
    stride = max(stride, 3 if height * width > 64**2 else 1)
    parts = [_cut(xp, normalised(xp, sample, offset, unit), stride) for sample in samples]
    blocks = _Blocks(*(xp.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))
    del parts
    usable = xp.flatnonzero(blocks.known & ~blocks.blank)
    worth = min(stride / BLOCK, 1) ** 2
    if len(usable) * worth < _LEAST_BLOCKS:
        return None
    blank = 1 - len(usable) / int(blocks.known.sum())
    coefficients, traits = blocks.coefficients, blocks.traits[..., usable]
    powers = _band_sums(xp, coefficients, [(c, c) for c in range(len(traits))])[..., usable]
    products = powers
    if len(traits) == 3:
        coefficients = to_opponent(xp, coefficients)
        products = _band_sums(xp, coefficients, _PLANE_PAIRS)[..., usable]
    roughness = products[0, :, :_CHOOSING_BANDS].sum(axis=1)
    flatter = usable[xp.argsort(roughness.sum(axis=0))[: math.ceil(TIERS[2] * len(usable))]]
    evenness = _evenness(to_host(xp.square(xp.take(coefficients[0], flatter, axis=1)).mean(axis=1)))
    planes = channels = _tabulate(xp, products, traits.mean(axis=0), roughness, worth)
    if len(traits) == 3:
        channels = [
            _tabulate(xp, powers[c, None], traits[c], roughness, worth)[0] for c in range(3)
        ]
    return Survey(channels, planes[:3], planes[3:], offset, unit, blank, evenness)


def value_range(xp: Any, samples: Sequence[Array]) -> tuple[float, float]:
    """An offset and a unit that bring any data near 0–1."""
    ranges = [[float(end) for end in signal_range(xp, _unmarked(xp, x))] for x in samples]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    return low, min(high - low, 1e300) or abs(low) or 1.0


def _unmarked(xp: Any, sample: Array) -> Array:
    """The sample thinned out, with NaN for marks such as -3e38 that stand for missing data."""
    step = max(math.isqrt(math.prod(sample.shape[1:])) // 128, 1)
    values = sample[:, ::step, ::step].astype(xp.float64)
    line = values.reshape(-1)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = xp.abs(line[1:] - line[:-1])
        varying = xp.flatnonzero((steps > 0) & (steps < xp.inf))
        if not len(varying):
            return values
        middle, typical = (xp.sort(x[varying])[len(varying) // 2] for x in (line, steps))
        return xp.where(xp.abs(values - middle) / typical < _MOST_STEPS, values, xp.nan)


def normalised(xp: Any, sample: Array, offset: float, unit: float) -> Array:
    """Float32 values, with NaN for what is missing."""
    with np.errstate(over="ignore"):
        values = sample.astype(xp.float64, order="C")
        values -= offset
        values /= unit
        values = values.astype(xp.float32)
    return xp.where(xp.abs(values) < _LARGEST_VALUE, values, xp.float32(np.nan))


def _evenness(power: np.ndarray) -> float:
    """The geometric over the arithmetic mean of 64 coefficients' power, within the middle bands."""
    bands = [np.maximum(power[band == _BAND_OF], 1e-30) for band in (1, 2, 3)]
    return float(np.mean([np.exp(np.log(band).mean()) / band.mean() for band in bands]))


def _cut(xp: Any, values: Array, stride: int) -> _Blocks:
    rows, columns = (_block_lines(xp, side, stride) for side in values.shape[1:])
    positions = rows[:, None, :, None] * values.shape[2] + columns[None, :, None, :]
    positions = positions.reshape(BLOCK, BLOCK, -1)
    parts = [_cut_plane(xp, xp.take(plane, positions)) for plane in values]
    coefficients, traits, known, blank = (xp.stack(part) for part in zip(*parts, strict=True))
    return _Blocks(coefficients, traits, known.all(axis=0), blank.all(axis=0))


def _block_lines(xp: Any, side: int, stride: int) -> Array:
    starts = np.arange(0, side - BLOCK + 1, stride)
    if side == SAMPLE_SIDE:  # it may be made of runs that were not neighbours
        starts = starts[starts % RUN <= RUN - BLOCK]
    return xp.asarray(np.arange(BLOCK)[:, None] + starts)


def _cut_plane(xp: Any, pixels: Array) -> _Blocks:
    """Transform (8, 8, N) pixels. A missing one takes the block's mean, and the rest make up."""
    missing = xp.isnan(pixels)
    count = xp.maximum(BLOCK**2 - _count(xp, missing), 1)
    mean = xp.where(missing, xp.float32(0), pixels).sum(axis=(0, 1), dtype=xp.float64) / count
    lowest = xp.where(missing, xp.float32(np.inf), pixels).min()
    highest = xp.where(missing, xp.float32(-np.inf), pixels).max()
    floored, saturated = (_count(xp, pixels == end) / count for end in (lowest, highest))
    blank = floored + saturated > _MOST_CLIPPED
    for lines in (pixels, pixels.transpose(1, 0, 2)):
        blank |= (lines == lines[0]).all(axis=0).sum(axis=0) >= 2
    centred = xp.where(missing, xp.float32(0), pixels - mean.astype(xp.float32))
    centred *= BLOCK / xp.sqrt(count.astype(xp.float32))
    basis = xp.asarray(dct_matrix(), dtype=xp.float32)
    # Not a matrix product: BLAS would start threads.
    coefficients = xp.einsum("vj,ujn->uvn", basis, xp.einsum("ui,ijn->ujn", basis, centred))
    traits = xp.stack([mean, floored, saturated])
    return _Blocks(coefficients.reshape(BLOCK**2, -1), traits, count > BLOCK**2 // 2, blank)


def _count(xp: Any, marked: Array) -> Array:
    return marked.sum(axis=(0, 1), dtype=xp.uint8)


def _band_sums(xp: Any, coefficients: Array, pairs: Sequence[tuple[int, int]]) -> Array:
    """The summed products of pairs of (C, 64, N) coefficients, as (pair, half, band, N)."""
    sums = xp.zeros((len(pairs), 2, len(BAND_SIZES), coefficients.shape[-1]), xp.float32)
    for total, (first, second) in zip(sums, pairs, strict=True):
        products = coefficients[first] * coefficients[second]
        for half, band in np.ndindex(total.shape[:2]):
            members = np.flatnonzero((half == _HALF_OF) & (band == _BAND_OF))
            total[half, band] = products[xp.asarray(members)].sum(axis=0)
    return sums


def _tabulate(xp: Any, sums: Array, traits: Array, roughness: Array, worth: float) -> list[Table]:
    """`sums` is (pair, half, band, N), `traits` (3, N) and `roughness` (half, N)."""
    total = traits.shape[-1]
    bins = min(max(int(total * worth / _LEAST_BLOCKS_PER_BIN), 1), _MOST_BINS)
    size = total // bins
    # Rounded, so that ties in integer data stay ties under any gain and offset.
    by_intensity = xp.argsort(xp.rint(traits[0] * 999_983) * total + xp.arange(total))
    members = by_intensity[xp.arange(bins * size) * total // (bins * size)].reshape(bins, size)
    counts = [min(max(round(share * size), math.ceil(2 / worth)), size) for share in TIERS]
    means = 0
    for half in (0, 1):
        flattest = members[xp.arange(bins)[:, None], xp.argsort(roughness[1 - half][members])]
        values = xp.take(xp.concatenate([*sums[:, half], traits / 2]), flattest, axis=1)
        means = means + xp.stack([values[..., :count].mean(axis=-1) for count in counts], axis=-1)
    *bands, intensity, floored, saturated = to_host(means)
    # The flattest blocks are scattered, so they overlap less than the rest do.
    independent = np.array(counts) * np.minimum(worth / np.sqrt(TIERS), 1)
    powers = np.split(np.stack(bands, axis=-1), len(sums), axis=-1)
    return [Table(p / BAND_SIZES, intensity, floored, saturated, independent) for p in powers]
