"""Tells a 2×2 mosaic, such as a Bayer sensor's, by the steady pattern that its phases make."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..planes.sampling import RUN
from .blocks import lattice, product
from .sample import median

_SIZE = 16
_LEAST_SIDE = 48
_STANDS_OUT = 5.0
_REACH = 4


@cache
def _probes() -> np.ndarray:
    """For each of the three patterns: it, then four waves of nearly its frequency."""
    at = np.arange(_SIZE)
    window = np.hanning(_SIZE + 2)[1:-1]
    near = [2**0.5 * wave(np.pi * at * k / 8) for k in (5, 6) for wave in (np.cos, np.sin)]
    waves = np.array([(-1.0) ** at, *near]) * window
    patterns = [np.einsum("ky,x->kyx", waves, other) for other in (window, waves[0])]
    probes = np.concatenate([*patterns, patterns[0].swapaxes(1, 2)]).reshape(15, -1)
    return (probes - probes.mean(axis=1, keepdims=True)).T.astype(np.float32)


def is_mosaic(values: np.ndarray) -> bool:
    """`values` is (1, T, h, w)."""
    if min(values.shape[2:]) < _LEAST_SIDE:
        return False
    tiles = lattice(values.shape[2:], _SIZE, 100, RUN).cut(values[:, :1])[0]
    tiles = tiles[np.isnan(tiles).mean(axis=1) < 0.1]
    if len(tiles) < 16:
        return False
    tiles = np.nan_to_num(tiles - np.nanmean(tiles, axis=1, keepdims=True))
    power = np.square(product(tiles, _probes())).reshape(-1, 3, 5)
    own, near = median(np.array([power[..., 0], power[..., 1:].mean(axis=2)]), 1)
    return bool((own > _STANDS_OUT * np.maximum(near, near.mean() / 2) + 1e-10).any())


def phases(frames: np.ndarray) -> list[np.ndarray]:
    """The four half-size pictures of (..., h, w)."""
    return [frames[..., row::2, column::2] for row, column in np.ndindex(2, 2)]


def pictures_of(planes: Any, settings: Sequence[Any], mosaic: bool) -> Iterator[tuple[Any, Any]]:
    """Each plane with its setting, or for a mosaic, each of its phases."""
    for plane, setting in zip(planes, settings, strict=True):
        for part in phases(plane) if mosaic and min(plane.shape[-2:]) > 1 else [plane]:
            yield part, setting


def even_out(values: np.ndarray) -> None:
    """Take the pattern out of (..., h, w) values, and with it about a hundredth of the noise."""
    height, width = (side // 2 for side in values.shape[-2:])
    parts = phases(values)
    means = np.array([_blurred(part[..., :height, :width]) for part in parts])
    for part, excess in zip(parts, means - means.mean(axis=0), strict=True):
        part[..., :height, :width] -= excess
        part[..., height:, :] = part[..., width:] = np.nan


def _blurred(values: np.ndarray) -> np.ndarray:
    sums = np.array([np.nan_to_num(values), ~np.isnan(values)])
    for _ in range(2):
        padding = [(0, 0)] * (sums.ndim - 1) + [(_REACH + 1, _REACH)]
        running = np.pad(sums, padding).cumsum(axis=-1, dtype=float)
        sums = (running[..., 2 * _REACH + 1 :] - running[..., : -2 * _REACH - 1]).swapaxes(-1, -2)
    return sums[0] / np.maximum(sums[1], 1)
