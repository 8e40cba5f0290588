"""Sums a sample up as the tables of log power that the fitted networks read.

Noise is as strong in the flattest blocks as in the others, whereas picture fades as flatter ones
are chosen. So power is tabulated by flatness, and by frequency, intensity, region and scale.
Every table is relative to one level of its plane, so gain and offset drop out. The roughest
blocks are in no table, so that the brightest thing in a picture changes nothing.
"""

import math
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends.values import mix
from ..planes.colour import OPPONENT
from ..planes.sampling import RUN
from .blocks import Lattice, frequencies, lattice, product, transform
from .intensity import BINS, Bins, sort_into_bins

_BLOCKS = 4096
_LEAST_BLOCKS = 8
_TIERS = np.array([0.015, 0.04, 0.12, 0.3, 0.6, 0.9])  # shares of the blocks, flattest first
_BIN_TIERS = np.array([0.1, 0.35, 0.8])
_RING_EDGES = {8: (0.5, 1.5, 2.5, 3.7, 5.1, 6.5), 4: (0.5, 1.5, 2.5)}
_AXIS_EDGES = (1, 2, 3, 5)
_REGIONS = 6
_WIDEST = 13.0  # in log power, either side of the reference
_TINY = 1e-16


class Survey(NamedTuple):
    """The planes are grey, or opponent. Powers are in the sample's own units."""

    summary: np.ndarray
    """(planes, F)."""
    bins: np.ndarray
    """(planes, BINS, G), from dark to bright."""
    cells: np.ndarray
    """(rows, columns, K) for the first plane, over the frame. The last entry is 1 if known."""
    cell_reference: float
    reference: np.ndarray
    """The log power that each plane's tables are relative to."""
    intensities: np.ndarray
    """Each bin's median, of the mean over the channels."""
    bin_of: np.ndarray
    """Each block's bin, or −1 if it is not picture."""
    lattice: Lattice
    covariance: np.ndarray
    """Between the channels, in the fine detail of flat blocks."""


class _Blocks(NamedTuple):
    kept: np.ndarray
    pixels: np.ndarray
    """(C, N, size²), in channels."""
    means: np.ndarray
    coefficients: np.ndarray
    power: np.ndarray
    """(planes, 2 halves, N, size²/2)."""
    rings: np.ndarray
    """That power, summed in rings of frequency."""
    order: np.ndarray
    """(planes, 2, N): the blocks, flattest first as the other half sees them."""


def survey(sample: np.ndarray, step: float = 0.0, level: np.ndarray | None = None) -> Survey | None:
    """Survey float32 (1 or 3, T, h, w) values near 0–1, with NaN for what is not picture.

    `step` lies between two stored values. Blocks are divided by the coarse map `level`, and left
    out where it is NaN. Returns None if too few blocks are left.
    """
    frames, shape = sample.shape[1], sample.shape[2:]
    count = _BLOCKS // math.isqrt(frames)
    grid = lattice(shape, 8, count, RUN)
    blocks = _blocks(sample, grid, level)
    if blocks is None:
        return None
    table = _by_tier(blocks)
    rings = _log_means(table, _rings(8))
    small = _blocks(sample, grid._replace(size=4), level) or blocks
    small_rings = _log_means(_by_tier(small), _rings(math.isqrt(small.pixels.shape[-1])))[..., :3]
    reference = _reference(rings, small_rings)
    own = _log_means(table, _groups())
    half = _halved(sample)
    coarse = _blocks(half, lattice(half.shape[2:], 8, count // 4, RUN // 2), level)
    halved = own if coarse is None else _log_means(_by_tier(coarse), _groups())
    others = rings if len(rings) == 1 else np.stack([rings[1:].mean(axis=0), rings[0], rings[0]])

    bins = sort_into_bins(blocks.means)
    by_bin = _by_bin(blocks, bins)
    logs = np.log(blocks.rings.sum(axis=1) / _rings(8).sum(axis=(0, 1)).astype("f4") + _TINY)
    over_bin = logs - by_bin[:, bins.of_block, 1, 3:].mean(axis=2)[..., None]
    regions = _by_region(over_bin, blocks, grid) + reference[:, None, None]
    covariance = _covariance(blocks)

    tables = [own, halved[:, 2:], small_rings, others[:, 1:], regions]
    levels = np.log(
        [[max(min(step, 1 / 16) ** 2 / 12, _TINY), max(bins.span**2, _TINY)]] * len(rings)
    )
    area = min(frames * math.prod(shape) * blocks.kept.mean() / 64, len(blocks.means), 1500)
    shared = [
        *_colour_traits(blocks, covariance),
        *_shape_traits(blocks),
        *(math.log(area + 1) / 3, blocks.kept.mean(), len(rings) == 3, level is not None),
    ]
    summary: list[Any] = [
        *(_relative(table, reference).reshape(len(rings), -1) for table in tables),
        np.clip(_relative(levels, reference), -2, 3.3),
        [[*shared, plane > 0] for plane in range(len(rings))],
    ]
    binned: list[Any] = [
        _relative(by_bin, reference).reshape(len(rings), BINS, -1),
        [_bin_traits(blocks, bins, reference[0])] * len(rings),
    ]
    every_bin = np.full(len(blocks.kept), -1)
    every_bin[blocks.kept] = bins.of_block
    return Survey(
        np.concatenate(summary, axis=1).astype(np.float32),
        np.concatenate(binned, axis=2).astype(np.float32),
        *_cells(logs[0], bins.positions, blocks.kept, grid),
        reference,
        bins.intensities,
        every_bin,
        grid,
        _in_channels(covariance[..., 4:].mean(axis=2)),
    )


def _reference(rings: np.ndarray, small_rings: np.ndarray) -> np.ndarray:
    """The power of fine detail in flat blocks. Between dense text only the small ones are flat."""
    fine = np.maximum(rings[:, 3, 4:].mean(axis=1), rings[:, 3].mean(axis=1) - 4)
    return np.clip(small_rings[:, 1].mean(axis=1) + 1.5, fine - 8, fine)


def transposed(summary: np.ndarray) -> np.ndarray:
    """The summary of the transposed picture. Only its first tables tell rows from columns."""
    swap = np.arange(25).reshape(5, 5).T.ravel()[1:] - 1
    count = (2 * len(_TIERS) - 2) * len(swap)
    tables = summary[:, :count].reshape(len(summary), -1, len(swap))[..., swap]
    return np.hstack([tables.reshape(len(summary), -1), summary[:, count:]])


def _relative(logs: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return np.clip(logs - reference.reshape(-1, *(1,) * (logs.ndim - 1)), -_WIDEST, _WIDEST) / 3


def _halved(sample: np.ndarray) -> np.ndarray:
    """Sums of 2×2 pixels over 2, which keeps the power of white noise."""
    height, width = (side // 2 * 2 for side in sample.shape[2:])
    rows = sample[..., 0:height:2, :] + sample[..., 1:height:2, :]
    return (rows[..., 0:width:2] + rows[..., 1:width:2]) * np.float32(0.5)


def _blocks(sample: np.ndarray, grid: Lattice, level: np.ndarray | None) -> _Blocks | None:
    if not len(grid.rows) or not len(grid.columns):
        return None
    pixels = grid.cut(sample)
    area = pixels.shape[2]
    gain = np.ones(pixels.shape[1], np.float32)
    if level is not None:
        gain /= grid.read(level, sample.shape[1])
    kept = ~np.isnan(gain)
    if np.isnan(pixels.min()):
        holes = np.isnan(pixels).any(axis=0)
        missing = holes.sum(axis=1)
        # Whole blocks are best. Where there are few, a hole takes the mean and the rest make up.
        kept &= missing <= area // 2
        if kept.any():
            kept &= missing <= np.sort(missing[kept])[int(0.3 * kept.sum())]
        gain *= np.sqrt(area / np.maximum(area - missing, 1))
        pixels, holes = pixels[:, kept], holes[kept]
        if holes.any():
            sums = np.where(holes, 0, pixels).sum(axis=2)
            pixels = np.where(
                holes, (sums / (area - missing[kept])).astype("f4")[..., None], pixels
            )
    elif level is not None:
        pixels = pixels[:, kept]
    if pixels.shape[1] < _LEAST_BLOCKS:
        return None
    coefficients = transform(mix(np, OPPONENT, pixels) if len(pixels) == 3 else pixels)
    means = coefficients[0, 0, :, 0] / math.sqrt(area * len(pixels))
    if (gain != 1).any():
        coefficients *= gain[kept, None]
    power = np.square(coefficients)
    rings = product(power, _rings(grid.size))
    roughness = rings[..., 0] + rings[..., 1] + rings[..., 2]
    if grid.size == 8:
        roughness += rings[..., 3]
    return _Blocks(kept, pixels, means, coefficients, power, rings, roughness[:, ::-1].argsort())


@cache
def _rings(size: int) -> np.ndarray:
    """(2, size²/2, rings): which coefficients each ring holds."""
    ring = np.digitize(np.linalg.norm(frequencies(size), axis=2), _RING_EDGES[size]) - 1
    return (ring[..., None] == np.arange(len(_RING_EDGES[size]))).astype(np.float32)


@cache
def _groups() -> np.ndarray:
    """The same for 24 rectangles of frequency, which tell the two axes apart."""
    group = np.digitize(frequencies(8), _AXIS_EDGES) @ (5, 1)
    return (group[..., None] == np.arange(1, 25)).astype(np.float32)


def _log_means(table: np.ndarray, members: np.ndarray) -> np.ndarray:
    """(planes, 2, tiers, coefficients) power as (planes, tiers, sets of coefficients)."""
    return np.log(np.einsum("phtk,hkg->ptg", table, members) / members.sum(axis=(0, 1)) + _TINY)


def _by_tier(blocks: _Blocks) -> np.ndarray:
    total = blocks.order.shape[2]
    counts = np.clip(np.rint(_TIERS * total).astype(int), 4, total)
    table = np.empty((*blocks.order.shape[:2], len(counts), blocks.power.shape[3]))
    for index in np.ndindex(table.shape[:2]):
        ranked = blocks.power[index].take(blocks.order[index][: counts[-1]], axis=0)
        for tier, (start, stop) in enumerate(pairwise([0, *counts.tolist()])):
            table[index][tier] = np.einsum("nk->k", ranked[start:stop])
    return table.cumsum(axis=2) / counts[:, None]


def _by_bin(blocks: _Blocks, bins: Bins) -> np.ndarray:
    """Log power as (planes, bins, tiers, rings)."""
    bin_of, sizes = bins.of_block, bins.sizes
    starts = (np.cumsum(sizes) - sizes)[:, None]
    counts = np.minimum(np.maximum(np.rint(_BIN_TIERS * sizes[:, None]), 3), sizes[:, None])
    table = np.zeros((len(blocks.order), BINS, len(_BIN_TIERS), 6))
    # Each tier is summed by itself: a running sum would lose faint blocks after a lamp.
    cuts = np.hstack([starts, starts + counts.astype(int)]).ravel()
    filled = np.diff(cuts, append=len(bin_of))[:, None] > 0
    for plane, half in np.ndindex(blocks.order.shape[:2]):
        order = blocks.order[plane, half]
        order = np.append(order[bin_of[order].argsort(kind="stable")], 0)
        sums = np.add.reduceat(blocks.rings[plane, half].take(order, axis=0), cuts) * filled
        table[plane] += sums.reshape(BINS, -1, 6)[:, :-1].cumsum(axis=1)
    return np.log(np.maximum(table / counts[..., None] / _rings(8).sum(axis=(0, 1)), _TINY))


def _bin_traits(blocks: _Blocks, bins: Bins, reference: float) -> np.ndarray:
    """Each bin's place, its size, its shares of pixels at either extreme, and how far it lies
    from the darkest bin, the one before it and the brightest."""
    pixels = np.ascontiguousarray(blocks.pixels[..., ::5].transpose(0, 2, 1))
    ends = (pixels.min(axis=(1, 2), keepdims=True), pixels.max(axis=(1, 2), keepdims=True))
    values = [bins.positions, *((pixels == end).mean(axis=(0, 1), dtype="f4") for end in ends)]
    place, *shares = (np.bincount(bins.of_block, value, BINS) / bins.sizes for value in values)
    x = bins.intensities
    distances = np.array([x - x[0], np.diff(x, prepend=x[0]), x[-1] - x]) / np.exp(reference / 2)
    sizes = np.log(bins.sizes / bins.sizes.mean())
    distances = np.log1p(np.minimum(distances, 1e4)) / 3
    return np.stack([2 * place - 1, sizes, *(2 * np.sqrt(shares)), *distances], axis=1)


def _shape_traits(blocks: _Blocks) -> np.ndarray:
    """How far from Gaussian the pixels of flat, middling and rough blocks are.

    Lines and fine texture can have the spectrum of noise, but are skewed, sparse or two-toned.
    """
    order = blocks.order[0, 0]
    order = order[:: -(-len(order) // 768)]
    pixels = blocks.pixels.take(order, axis=1).mean(axis=0)
    pixels -= pixels.mean(axis=1, keepdims=True)
    pixels /= np.sqrt(np.square(pixels).mean(axis=1, keepdims=True)) + 1e-12
    squares, steps = np.square(pixels), np.abs(pixels[:, 1:] - pixels[:, :-1])
    traits = [
        (squares * pixels).mean(axis=1),
        np.log(np.square(squares).mean(axis=1) / 3 + 0.1),
        3 * np.log((steps.mean(axis=1) ** 2 + 1e-3) / (np.square(steps).mean(axis=1) + 1e-3)) + 1.4,
        (steps == 0).mean(axis=1),
    ]
    tiers = np.split(np.array(traits), [len(order) // 5 + 1, len(order) * 3 // 5], axis=1)
    return 2 * np.concatenate([tier.mean(axis=1) for tier in tiers])


def _colour_traits(blocks: _Blocks, covariance: np.ndarray) -> np.ndarray:
    """The correlations of the planes and of the channels, and how unequal the channels are."""
    if len(covariance) == 1:
        return np.zeros(30)
    # Every block weighs the same in the picture's own covariance.
    coefficients = blocks.coefficients[:, 1, :: -(-len(blocks.means) // 512), :6]
    coefficients = coefficients / (np.abs(coefficients).sum(axis=(0, 2), keepdims=True) + 1e-12)
    picture = np.einsum("ank,bnk->ab", coefficients, coefficients)
    three = [covariance[..., 4:].mean(axis=2), covariance[..., 1:3].mean(axis=2), picture]
    channels = np.stack(list(map(_in_channels, three)), axis=2)
    powers = np.sort(np.log(np.maximum(np.einsum("aar->ar", channels), _TINY)), axis=0)
    correlations = np.sort(_correlations(channels), axis=0)[::2]
    gaps = np.minimum(np.diff(powers, axis=0), 4)
    return np.concatenate([_correlations(covariance), correlations, gaps], axis=None)


def _correlations(covariance: np.ndarray) -> np.ndarray:
    deviations = np.sqrt(np.maximum(np.einsum("aar->ar", covariance), 0) + _TINY)
    pairs = covariance[[0, 0, 1], [1, 2, 2]] / (deviations[[0, 0, 1]] * deviations[[1, 2, 2]])
    return pairs.clip(-1, 1)


def _in_channels(covariance: np.ndarray) -> np.ndarray:
    if len(covariance) == 1:
        return covariance
    return np.einsum("pa,pq,qb->ab", OPPONENT, covariance, OPPONENT)


def _spread_out(values: np.ndarray, kept: np.ndarray, grid: Lattice, side: int) -> np.ndarray:
    """(N, K) values of the kept blocks as (blocks in a cell, rows, columns, K), or else NaN."""
    rows, columns = len(grid.rows), len(grid.columns)
    every = values.astype(np.float32, copy=False)
    if not kept.all():
        every = np.full((len(kept), values.shape[1]), np.nan, np.float32)
        every[kept] = values
    # The last row and column fill the cells that reach beyond them.
    down, across = (
        np.minimum(np.add.outer(np.arange(side), np.arange(0, count, side)), count - 1)
        for count in (rows, columns)
    )
    places = down[:, None, None, :, None] * columns + across[None, :, None, None, :]
    places = places + np.arange(0, len(kept), rows * columns)[:, None, None]
    return every.take(places.reshape(-1, *places.shape[3:]), axis=0)


def _known_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    known = ~np.isnan(values[..., :1])
    counts = known.sum(axis=0, dtype=np.float32)
    sums = (values if known.all() else np.where(known, values, 0)).sum(axis=0)
    return sums / np.maximum(counts, 1), counts > 0


def _cells(
    logs: np.ndarray, intensity: np.ndarray, kept: np.ndarray, grid: Lattice
) -> tuple[np.ndarray, float]:
    """The cells, and the log power that they are relative to."""
    values = _spread_out(np.column_stack([logs, intensity]), kept, grid, 2)
    mean, known = _known_mean(values)
    least = np.nan_to_num(np.fmin.reduce(values[..., :6], axis=0))
    # Noise in a small part of the frame must not lie beyond the range of the cells.
    ranked = np.sort(least[known[..., 0]][:, 2:].mean(axis=1))
    reference = float(max(ranked[len(ranked) * 7 // 10], ranked[len(ranked) * 19 // 20] - 5))
    powers = np.clip(np.dstack([mean[..., :6], least]) - reference, -9, 9) / 3 * known
    return np.concatenate([powers, mean[..., 6:], known], axis=2, dtype=np.float32), reference


def _by_region(logs: np.ndarray, blocks: _Blocks, grid: Lattice) -> np.ndarray:
    """Log power over that of its intensity, from the quietest regions to the loudest."""
    flat = logs.transpose(1, 0, 2).reshape(logs.shape[1], -1)
    mean, known = _known_mean(_spread_out(flat, blocks.kept, grid, 4))
    regions = mean[known[..., 0]].reshape(-1, len(logs), 6).transpose(1, 0, 2)
    order = regions[..., 3:].sum(axis=2).argsort(axis=1)
    ranked = np.take_along_axis(regions, order[..., None], axis=1).repeat(_REGIONS, axis=1)
    return ranked.reshape(len(logs), _REGIONS, -1, 6).mean(axis=2, dtype=float)


def _covariance(blocks: _Blocks) -> np.ndarray:
    """Between the planes in each ring, in blocks that are flat in all of them."""
    if len(blocks.order) == 1:
        return np.ones((1, 1, 6))
    roughness = np.einsum("phnr->hn", blocks.rings[..., :4])
    flat = roughness[::-1].argsort()[:, : max(roughness.shape[1] // 4, 4)]
    chosen = np.stack([blocks.coefficients[:, half, flat[half]] for half in (0, 1)], axis=1)
    products = np.einsum("ahnk,bhnk->abhk", chosen, chosen) / flat.shape[1]
    return np.einsum("abhk,hkr->abr", products, _rings(8), dtype=float) / _rings(8).sum(axis=(0, 1))
