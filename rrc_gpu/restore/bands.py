"""Which of many channels show the same scene, and the axes along which to restore them."""

from collections.abc import Sequence

import numpy as np

from ..noise.parts import Table

_LEAST_CORRELATION = 0.6  # the correlation of two bands' detail
_MOST_JOINED = 32  # bounds the memory
_PROBES = 8192
_LARGEST_STEP = 1e6  # in σ; beyond lie marks for missing data


def alike_bands(
    sample: np.ndarray, channels: Sequence[int], sigmas: Sequence[float]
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
    parts = [np.array_split(each, -(-len(each) // _MOST_JOINED)) for each in sets]
    return [tuple(part.tolist()) for each in parts for part in each]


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
