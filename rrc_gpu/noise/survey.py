"""Sums a sample up as the tables of log power that the fitted networks read.

Noise is as strong in the flattest blocks as in the others, whereas picture fades as flatter ones
are chosen. So power is tabulated by flatness, and by frequency, intensity, region and scale.
Every table is relative to one level of its plane, so gain and offset drop out.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ..backends.values import mix
from ..planes.colour import OPPONENT
from ..planes.sampling import RUN
from .blocks import Lattice, frequencies, lattice, product, transform

BINS = 8
_BLOCKS = 4096
_LEAST_BLOCKS = 8
_TIERS = np.array([0.015, 0.04, 0.12, 0.3, 0.6, 1.0])  # shares of the blocks, flattest first
_BIN_TIERS = np.array([0.1, 0.35, 1.0])
_RING_EDGES = {8: (0.5, 1.5, 2.5, 3.7, 5.1, 6.5), 4: (0.5, 1.5, 2.5)}
_AXIS_EDGES = (1, 2, 3, 5)
_REGIONS = 6
_WIDEST = 14.0  # in log power, either side of the reference
_TINY = 1e-16


class Survey(NamedTuple):
    """The planes are grey, or opponent. Powers are in the sample's own units."""

    summary: np.ndarray
    """(planes, F)."""
    bins: np.ndarray
    """(planes, BINS, G), from dark to bright."""
    cells: np.ndarray
    """(rows, columns, K) for the first plane, over the frame. The last entry is 1 if known."""
    reference: np.ndarray
    """The log power that each plane's tables are relative to."""
    faintest: np.ndarray
    """The log power of the finest detail in the flattest 4×4 blocks, relative to that."""
    cell_reference: float
    intensities: np.ndarray
    """Each bin's mean, over the channels too."""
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
    reference = np.maximum(rings[:, 3, 4:].mean(axis=1), rings[:, 3].mean(axis=1) - 6)
    tables = [_log_means(table, _groups())]
    half = _halved(sample)
    coarse = _blocks(half, lattice(half.shape[2:], 8, count // 4, RUN // 2), level)
    tables += [
        tables[0][:, 2:] if coarse is None else _log_means(_by_tier(coarse), _groups())[:, 2:]
    ]
    small = _blocks(sample, grid._replace(size=4), level) or blocks
    tables += [_log_means(_by_tier(small), _rings(math.isqrt(small.pixels.shape[-1])))[..., :3]]
    faintest = tables[-1][:, :2, 2].min(axis=1) - reference
    others = rings if len(rings) == 1 else np.stack([rings[1:].mean(axis=0), rings[0], rings[0]])
    tables += [others[:, 1:]]

    low, high = _ends(blocks.means)
    bin_of = _bin_of(blocks.means, low, high)
    sizes = np.bincount(bin_of, minlength=BINS)
    by_bin = _by_bin(blocks, bin_of, sizes)
    traits = _bin_traits(blocks, bin_of, sizes)
    intensities = traits[:, 0].copy()
    traits[:, 0] = 2 * (intensities - low) / max(high - low, _TINY) - 1
    logs = np.log(blocks.rings.sum(axis=1) / _rings(8).sum(axis=(0, 1)).astype("f4") + _TINY)
    cells = _cells(
        logs[0], (blocks.means - low) / max(high - low, _TINY), blocks.kept, grid, frames
    )
    tables += [_by_region(logs - by_bin[:, bin_of, 1, 3:].mean(axis=2)[..., None], blocks, grid)]
    tables[-1] += reference[:, None, None]

    covariance = _covariance(blocks)
    deviations = np.sqrt(np.einsum("aar->ar", covariance) + _TINY)
    slopes = np.zeros((3, 6))
    if len(rings) == 3:
        slopes = covariance[[0, 0, 1], [1, 2, 2]] / (deviations[[0, 0, 1]] * deviations[[1, 2, 2]])
    equal = np.mean(blocks.pixels[0, ::4, 1:] == blocks.pixels[0, ::4, :-1])
    area = min(frames * math.prod(shape) * blocks.kept.mean() / 64, len(bin_of), 1500)
    shared = [*slopes.ravel(), math.log(area + 1) / 3, blocks.kept.mean(), equal, len(rings) == 3]
    levels = np.log([max(step**2 / 12, _TINY), max(high - low, 1e-8) ** 2])
    binned = np.concatenate(
        [_relative(by_bin, reference).reshape(len(rings), BINS, -1), [traits] * len(rings)], axis=2
    )
    summary = np.concatenate(
        [
            *(_relative(table, reference).reshape(len(rings), -1) for table in tables),
            np.maximum(_relative(np.array([levels] * len(rings)), reference), -2),
            [[*shared, plane > 0] for plane in range(len(rings))],
        ],
        axis=1,
    )
    known = cells[..., -1] > 0
    cell_reference = float(np.quantile(cells[known][:, 3:6].mean(axis=1), 0.7))
    cells[..., :12] = np.clip(cells[..., :12] - cell_reference, -9, 9) / 3 * known[..., None]
    every_bin = np.full(len(blocks.kept), -1)
    every_bin[blocks.kept] = bin_of
    fine = covariance[..., 4:].mean(axis=2)
    if len(fine) == 3:
        fine = np.einsum("pa,pq,qb->ab", OPPONENT, fine, OPPONENT)
    return Survey(
        summary.astype(np.float32),
        binned.astype(np.float32),
        cells,
        reference,
        faintest,
        cell_reference,
        intensities,
        every_bin,
        grid,
        fine,
    )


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
        for tier, members in enumerate(np.split(blocks.order[index], counts[:-1])):
            table[index][tier] = np.einsum("nk->k", blocks.power[index].take(members, axis=0))
    return table.cumsum(axis=2) / counts[:, None]


def _ends(means: np.ndarray) -> tuple[float, float]:
    ranked = np.sort(means)
    tail = len(ranked) // 200
    return float(ranked[tail]), float(ranked[-1 - tail])


def _bin_of(means: np.ndarray, low: float, high: float) -> np.ndarray:
    """Bins halfway between equal numbers and equal widths, so that sparse highlights get some."""
    order = means.argsort()
    rank = np.arange(len(means)) / len(means)
    value = np.clip((means[order] - low) / max(high - low, _TINY), 0, 1)
    ends = np.searchsorted((rank + value) / 2, np.arange(1, BINS) / BINS)
    least = max(len(means) // 50, 1)
    spare = np.maximum.accumulate(np.maximum(ends - least * np.arange(1, BINS), 0))
    ends = np.minimum(spare, len(means) - BINS * least) + least * np.arange(1, BINS)
    bins = np.empty(len(means), np.uint8)
    bins[order] = np.repeat(np.arange(BINS), np.diff([0, *ends, len(means)]))
    return bins


def _by_bin(blocks: _Blocks, bin_of: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Log power as (planes, bins, tiers, rings)."""
    starts = (np.cumsum(sizes) - sizes)[:, None]
    counts = np.minimum(np.maximum(np.rint(_BIN_TIERS * sizes[:, None]), 3), sizes[:, None])
    table = np.zeros((len(blocks.order), BINS, len(_BIN_TIERS), 6))
    sums = np.zeros((len(bin_of) + 1, 6))
    for plane, half in np.ndindex(blocks.order.shape[:2]):
        order = blocks.order[plane, half]
        order = order[bin_of[order].argsort(kind="stable")]
        np.cumsum(blocks.rings[plane, half].take(order, axis=0), axis=0, dtype=float, out=sums[1:])
        table[plane] += sums[starts + counts.astype(int)] - sums[starts]
    return np.log(np.maximum(table / counts[..., None] / _rings(8).sum(axis=(0, 1)), _TINY))


def _bin_traits(blocks: _Blocks, bin_of: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each bin's intensity, its shares of pixels at either extreme, and its size."""
    pixels = np.ascontiguousarray(blocks.pixels[..., ::5].transpose(0, 2, 1))
    ends = (pixels.min(axis=(1, 2), keepdims=True), pixels.max(axis=(1, 2), keepdims=True))
    values = [blocks.means, *((pixels == end).mean(axis=(0, 1), dtype="f4") for end in ends)]
    means, *shares = (np.bincount(bin_of, value, BINS) / sizes for value in values)
    return np.stack([means, *(2 * np.sqrt(shares)), np.log(sizes / sizes.mean())], axis=1)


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
    logs: np.ndarray, intensity: np.ndarray, kept: np.ndarray, grid: Lattice, frames: int
) -> np.ndarray:
    values = _spread_out(np.column_stack([logs, intensity.clip(-1, 2)]), kept, grid, 2)
    mean, known = _known_mean(values)
    least = np.nan_to_num(np.fmin.reduce(values[..., :6], axis=0))
    return np.concatenate([mean[..., :6], least, mean[..., 6:], known], axis=2, dtype=np.float32)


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
