"""Reads correlated noise from a survey's table, and tells it from texture.

Both fall toward high frequencies. But noise is as strong in the flattest blocks as in the others,
whereas texture keeps fading as flatter blocks are chosen.
"""

from typing import NamedTuple

import numpy as np

from .survey import BAND_SIZES, Survey, Table

_FLAT, _ORDINARY, _ALL = 1, 2, 3  # tiers
_PUREST = 0.25  # the quantile of bins that is taken to hold little but noise
_STEEP = 1.9  # between the fourth band and the top one; sand and grass fall less
_STEEP_TOP = 1.32  # between the amplitudes of the top two bands: no white noise lies beneath
_LEVEL = 1.2
_COLOURED = 1.4  # between the second band and the top one
_STRONGLY_COLOURED = 4.0
_STEADY = 0.9
_STEADY_WITH_CHROMA = 0.85
_LEAST_CHROMA = 0.1  # of luminance; a colour sensor's noise has more, and most texture less
_PLAINLY_STEADY = 0.95
_WIDEST_PROFILE = 2.0
_EVEN = 0.8
_LEAST_BINS = 3
_MOSTLY_BLANK = 0.5
_SMOOTHED = 1.25
_CAMERA_LEAK = (0.0, 0.5)  # green weighs most in a camera's luminance
_RIDGE = 0.01


class Spectrum(NamedTuple):
    amplitudes: np.ndarray
    """Per band, at a typical intensity."""
    profile: np.ndarray
    """The factor on them in each intensity bin."""

    @property
    def variance(self) -> float:
        """That of a pixel. The block's mean is taken to be as noisy as the lowest band."""
        power = self.amplitudes**2
        return float((power @ BAND_SIZES + power[0]) / (BAND_SIZES.sum() + 1))


def correlated_planes(found: Survey) -> list[bool]:
    """Which of the grey plane, or of luminance and chroma, hold correlated noise."""
    luminance, *chroma = found.planes
    # A regular pattern is as steady as noise, and a tiny picture has no flatter blocks to offer.
    if found.evenness < _EVEN or len(luminance.power) < _LEAST_BINS:
        return [False] * len(found.planes)
    amplitudes = _amplitudes(luminance)
    confirmed = any(
        _steadiness(table, slice(2, 6), _ORDINARY) > _STEADY
        and np.median(_amplitudes(table)[:, 2] / amplitudes[:, 2]) > _LEAST_CHROMA
        for table in chroma
    )
    steady = _steadiness(luminance, slice(4, 6), _ORDINARY)
    steep = _fall(luminance, 4, 5) > _STEEP_TOP and _fall(luminance, 3, 5) > _STEEP
    if steep and steady > (_STEADY_WITH_CHROMA if confirmed else _STEADY):
        return [True] * len(found.planes)
    # A hump on top of white noise is texture in luminance, and blotches in chroma.
    floored = _fall(luminance, 3, 5) < _LEVEL
    return [_is_coloured(luminance) and not floored, *map(_is_coloured, chroma)]


def _is_coloured(table: Table) -> bool:
    """Whether low frequencies are stronger than high ones, and as steady as noise."""
    fall, steady = _fall(table, 1, 5), _steadiness(table, slice(1, 3), _ORDINARY)
    if fall > _STRONGLY_COLOURED:
        return steady > _STEADY
    everywhere = _steadiness(table, slice(1, 3), _ALL) > _STEADY_WITH_CHROMA
    return fall > _COLOURED and steady > _PLAINLY_STEADY and everywhere


def is_drawn(found: Survey) -> bool:
    """Whether this is text, a drawing or an icon: little to measure, and that is not white."""
    luminance = found.planes[0]
    fall = _fall(luminance, 3, 5)
    if found.blank > _MOSTLY_BLANK:
        return found.evenness < _EVEN or not 1 / _LEVEL < fall < _LEVEL
    return len(luminance.power) == 1 and fall > _COLOURED


def read_spectrum(table: Table, chroma: bool) -> Spectrum:
    """Take the level from bands that texture hardly reaches, the shape from the purest bins."""
    amplitudes = _amplitudes(table)
    gauge = np.sqrt(np.mean(amplitudes[:, slice(2, 4) if chroma else slice(3, 5)] ** 2, axis=1))
    shape = np.quantile(amplitudes / gauge[:, None], _PUREST, axis=0)
    # Toward the lowest bands noise levels off, while texture and shading go on rising.
    if not chroma:
        shape[1] = min(shape[1], shape[2] * max(shape[2] / shape[3], 1))
    shape[0] = min(shape[0], shape[1] * max(shape[1] / shape[2], 1) ** (1 if chroma else 0.7))
    padded = np.pad(np.log(gauge), 1, mode="edge")
    smooth = np.exp(np.convolve(padded, [0.25, 0.5, 0.25], "valid"))
    typical = np.median(smooth)
    return Spectrum(shape * typical, np.clip(smooth / typical, 1 / 4, _WIDEST_PROFILE))


def chroma_leak(planes: list[Table], products: list[Table]) -> tuple[np.ndarray, Table]:
    """How much of each chroma plane's noise shows in luminance, and luminance without it.

    Cameras smooth chroma in a colour space of their own, whose axes are not the opponent ones.
    """
    first, second, across = planes[1].power, planes[2].power, products[2].power
    chroma = np.array([[first, across], [across, second]])
    shared = np.array([products[0].power, products[1].power])
    # Each bin and band counts equally, so that those with texture do not prevail.
    weights = 1 / np.maximum(first + second, 1e-30)[:, _FLAT, 1:3]
    matrix, target = ((x[..., _FLAT, 1:3] * weights).mean(axis=(-2, -1)) for x in (chroma, shared))
    leak = np.clip(np.linalg.solve(matrix + _RIDGE * np.eye(2), target), -1, 1)
    if max(_fall(table, 1, 3) for table in planes[1:]) > _SMOOTHED * _fall(planes[0], 1, 3):
        leak = (leak + _CAMERA_LEAK) / 2  # the picture's own colours disturb the measure
    removed = 2 * np.einsum("i,i...", leak, shared) - np.einsum("i,j,ij...", leak, leak, chroma)
    return leak, planes[0]._replace(power=planes[0].power - removed)


def bin_intensities(table: Table) -> np.ndarray:
    return table.intensity[:, _ALL]


def _amplitudes(table: Table, tier: int = _FLAT) -> np.ndarray:
    return np.sqrt(np.maximum(table.power[:, tier], 1e-30))


def _fall(table: Table, band: int, higher_band: int) -> float:
    amplitudes = _amplitudes(table)
    return float(np.quantile(amplitudes[:, band] / amplitudes[:, higher_band], _PUREST))


def _steadiness(table: Table, bands: slice, tier: int) -> float:
    """The amplitude in the flattest blocks over that in `tier`: 1 for pure noise."""
    flattest = np.hypot(_amplitudes(table, 0), _amplitudes(table)) / np.sqrt(2)
    return float(np.median(flattest / _amplitudes(table, tier), axis=0)[bands].mean())
