"""Which of many channels show the same scene, and the axes along which to restore them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..backends.interface import BLOCK
from ..noise.blocks import lattice, transform
from ..noise.parts import Table
from ..noise.sample import MEDIAN_OF_NORMAL, rough_sigma
from ..planes.sampling import RUN

_LEAST_CORRELATION = 0.6  # the correlation of two bands' detail
MOST_JOINED = 32  # bounds the memory
_BLOCKS, _VISIBLE, _BY_CHANCE = 400, 3.0, 0.0027  # a DCT coefficient of so many σ, and its odds
_MOST_IN_LESSER, _MOST_IN_WEAKEST = 0.58, 0.1
_COST, _STACK_COST = 0.36, 0.9  # of joining; a stack has less to gain, as its frames help already
_PROBES = 8192
_LARGEST_STEP = 1e6  # in σ; beyond lie marks for missing data


def alike_bands(
    sample: np.ndarray, channels: Sequence[int], sigmas: Sequence[float], cost: float = _COST
) -> list[tuple[int, ...]]:
    """Split `channels` of a (C, h, w) sample into sets, each linked by correlated detail."""
    if len(channels) < 2:
        return [tuple(channels)] * len(channels)
    covariance = _detail_covariance(np.stack([_coarse(sample[c], sigmas[c]) for c in channels]))
    # Noise, whose differences have variance 2/16 here, would hide a faint band's likeness.
    own = np.diag(covariance)
    deviations = np.sqrt(np.maximum(own - 1 / 8, own / 4) + 1e-12)
    linked = np.abs(covariance) > _LEAST_CORRELATION * np.outer(deviations, deviations)
    labels = np.arange(len(channels))
    for first, second in np.argwhere(np.triu(linked, 1)):
        labels[labels == labels[second]] = labels[first]
    sets = [np.array(channels)[labels == label] for label in dict.fromkeys(labels.tolist())]
    parts = [np.array_split(each, -(-len(each) // MOST_JOINED)) for each in sets]
    return [
        kept
        for each in parts
        for part in each
        for kept in _worth_joining(sample, part, sigmas, cost)
    ]


def alike_unmeasured(sample: np.ndarray, in_stack: bool = False) -> list[tuple[int, ...]]:
    """As `alike_bands` for all channels, before their noise is known."""
    with np.errstate(all="ignore"):
        sigmas = [rough_sigma(band.astype(float)) for band in sample]
    noisy = [band for band, sigma in enumerate(sigmas) if 0 < sigma < np.inf]
    alone = [(band,) for band in range(len(sample)) if band not in noisy]
    return alike_bands(sample, noisy, sigmas, _STACK_COST if in_stack else _COST) + alone


def _worth_joining(
    sample: np.ndarray, channels: np.ndarray, sigmas: Sequence[float], cost: float
) -> Iterator[tuple[int, ...]]:
    """A set whose bands drift apart, or have much fine detail of their own, is halved."""
    if len(channels) == 1 or _has_quiet_axes(sample[channels], np.take(sigmas, channels), cost):
        yield tuple(channels.tolist())
        return
    for half in np.array_split(channels, 2):
        yield from _worth_joining(sample, half, sigmas, cost)


def _has_quiet_axes(bands: np.ndarray, sigmas: np.ndarray, cost: float) -> bool:
    """Joining pays if the lesser principal axes hold far less visible detail than the bands do."""
    if min(bands.shape[1:]) < BLOCK:
        return True
    with np.errstate(all="ignore"):
        pixels = lattice(bands.shape[1:], BLOCK, _BLOCKS, RUN).cut(bands[:, None])
        pixels = (pixels - pixels[..., :1].astype(float)) / sigmas[:, None, None]
        pixels = pixels[:, (np.abs(pixels) < _LARGEST_STEP).all(axis=(0, 2))].astype(np.float32)
    if not pixels.size:
        return True
    apart = transform(pixels).swapaxes(1, 2).reshape(pixels.shape)[..., 1:]
    axes = np.array(principal_axes(bands, sigmas)[1], np.float32)
    lesser = np.einsum("ab,bnk->ank", axes[1:], apart)
    # The last axis holds least picture, so it shows where the noise is stronger than σ: at some
    # frequencies if it is coarse, and in bright blocks if it is shot noise.
    sizes = np.abs(lesser[-1]) / MEDIAN_OF_NORMAL
    by_frequency = np.maximum(np.median(sizes, axis=0), 1)
    by_block = np.maximum(np.median(sizes / by_frequency, axis=1, keepdims=True), 1)
    limit = _VISIBLE * by_frequency * by_block
    own, left = (
        np.mean(np.abs(each) > limit, axis=(1, 2)) - _BY_CHANCE for each in (apart, lesser)
    )
    shares = left / max(own.mean(), _BY_CHANCE)
    # Each further band averages more of the noise, which pays for more detail along those axes.
    weakest = shares[len(shares) * 2 // 3 :].mean()
    return bool(shares.mean() < _MOST_IN_LESSER - cost / len(bands) and weakest < _MOST_IN_WEAKEST)


def principal_axes(sample: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, Table]:
    """The bands' typical picture (1, h, w) in units of σ, and their axes, strongest first."""
    bands = np.stack([_coarse(band, sigma) for band, sigma in zip(sample, sigmas, strict=True)])
    axes = np.linalg.eigh(_detail_covariance(bands))[1].T[::-1]
    first = np.einsum("c,chw->hw", axes[0], bands) / len(bands) ** 0.5
    return first[None], tuple(map(tuple, axes.round(7).tolist()))


def _coarse(band: np.ndarray, sigma: float) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        padded = np.pad(band / np.float64(sigma), [(0, -side % 4) for side in band.shape], "edge")
        return padded.reshape(len(padded) // 4, 4, -1, 4).mean(axis=(1, 3))


def _detail_covariance(bands: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        steps = np.hstack([np.diff(bands, axis=axis).reshape(len(bands), -1) for axis in (1, 2)])
    steps = steps[:, :: steps.shape[1] // _PROBES | 1]
    steps = np.where(np.abs(steps) < _LARGEST_STEP, steps, 0)
    return np.einsum("an,bn->ab", steps, steps) / max(steps.shape[1], 1)
