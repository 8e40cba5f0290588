"""Tells colour from three stains, and maps it to a space in which white noise stays white."""

from typing import Any

import numpy as np

from ..backends.interface import Array
from ..backends.values import mix

OPPONENT = (
    (3**-0.5, 3**-0.5, 3**-0.5),
    (2**-0.5, 0.0, -(2**-0.5)),
    (6**-0.5, -2 * 6**-0.5, 6**-0.5),
)
_CELL, _MOST_SAMPLES = 8, 1 << 18
_ONE_SCENE, _TINTED = 0.5, 0.4
_PLAIN_DETAIL, _LEAST_LIKENESS, _SHARED_NOISE, _GRAINY = 2.0, 0.3, 0.15, 1.4


def to_opponent(xp: Any, rgb: Array) -> Array:
    """Luminance and two chroma planes from float (3, ...) RGB."""
    return mix(xp, OPPONENT, rgb)


def is_colour_picture(sample: np.ndarray) -> bool:
    """Whether (3, h, w) may be RGB. Stains show unlike things, each under its own white noise."""
    height, width = (side // _CELL * _CELL for side in sample.shape[1:])
    if min(height, width) < 4 * _CELL:
        return True
    with np.errstate(all="ignore"):
        strips = sample[:, :height, :width].reshape(3, -1, _CELL, width)
        strips = strips[:, :: strips.size // _MOST_SAMPLES + 1].astype(float, order="C")
        pairs = strips[:, :, :4:2] + strips[:, :, 1:4:2]
        twists, coarse = _twists(strips[:, :, :2]), _twists(pairs[..., ::2] + pairs[..., 1::2]) / 2
        cells = strips.sum(axis=2).reshape(3, -1, width // _CELL, _CELL).sum(axis=3)
        if not (twists.size and coarse.size and (steps := _finite(np.diff(cells))).size):
            return True
        is_grainy = (np.abs(coarse).mean(axis=1) > _GRAINY * np.abs(twists).mean(axis=1)).all()
        # Noise alone gives a step between two cells this much power.
        noise = np.square(twists).mean(axis=1) * _CELL**2 / 2
        detail = np.square(steps).mean(axis=1) - noise
        shows_things = (detail > _PLAIN_DETAIL * noise).any()
        stands_apart = _likenesses(steps, np.maximum(detail, noise / 2)).min() < _LEAST_LIKENESS
        shares_noise = _likenesses(np.sign(twists), np.ones(3)).max() > _SHARED_NOISE
    return bool(is_grainy or shares_noise or not (shows_things and stands_apart))


def shows_one_scene_in_colour(sample: np.ndarray) -> bool:
    """Whether (3, h, w) planes share their edges but not their tones, as frames would."""
    height, width = (side // _CELL for side in sample.shape[1:])
    if min(height, width) < 4:
        return False
    with np.errstate(all="ignore"):
        blocks = sample[:, : height * _CELL, : width * _CELL].astype(float)
        cells = blocks.reshape(3, height, _CELL, width, _CELL).mean(axis=(2, 4))
        if not (steps := _finite(np.diff(cells))).size:
            return False
        is_one_scene = _likenesses(steps, np.square(steps).mean(axis=1)).min() > _ONE_SCENE
        # Tints spread over many cells. Noise and motion do not.
        tints = cells - cells.mean(axis=0)
        shared, own = (
            _finite(tints[..., 2:] * other).sum() for other in (tints[..., :-2], tints[..., 2:])
        )
    return bool(is_one_scene and shared > _TINTED * own)


def _twists(strips: np.ndarray) -> np.ndarray:
    """Differences within 2×2 pixels, which a slope does not touch."""
    return _finite(np.diff(np.diff(strips, axis=2), axis=3))


def _finite(channels: np.ndarray) -> np.ndarray:
    lines = channels.reshape(3, -1)
    known = np.isfinite(lines).all(axis=0)
    return lines if known.all() else lines[:, known]


def _likenesses(channels: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """For each, its greatest correlation with another."""
    products = np.einsum("an,bn->ab", channels, channels) / channels.shape[1]
    sizes = np.sqrt(powers) + 1e-150
    return (np.abs(products) / sizes / sizes[:, None] * (1 - np.eye(3))).max(axis=1)
