"""Light that is far smoother than its pixels, such as a nebula's.

At full size the passes would draw filaments from its noise. So it is restored at half the size, and
mixed with a plain blur as far as Stein's unbiased estimate of the error says that helps.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..backends.formulas import subtract
from ..backends.interface import Array, Taps, halved_shape, to_host
from ..backends.reference import HOST
from ..backends.resampling import blur, reduce
from .transforms import Site, in_sigma

_LANCZOS = np.sinc(np.arange(-5.5, 6) / 2) * np.sinc(np.arange(-5.5, 6) / 6)
_WEIGHTS = tuple((_LANCZOS / _LANCZOS.sum()).tolist())
_HALVING = Taps((_WEIGHTS,), -5, 2)
_DOUBLING = Taps(
    ((*(2 * w for w in _WEIGHTS[::2]), 0.0), (0.0, *(2 * w for w in _WEIGHTS[1::2]))), -3
)
_LEAST_SIDE, _PROBED_ROWS, _PROBED_COLUMNS = 192, 32, 1024
_WHITE_POWER, _WHITE_TILT = 0.773, 0.0351  # of the finest octave in σ², and its low part's share
_MOST_TILT, _MOST_LOCAL, _MOST_POWER = 1.02, 1.9, 1.15
_MOST_IN_SECOND = 1.6
_TILT_BY_CHANCE = 0.9  # in one cell of 8×8
_NUDGE = 0.25  # in σ, to learn how closely the result follows the noise
_CAUTION = 4.0  # in standard errors, so that an empty sky takes none of a blur's noise
_LEAST_SHARP, _SHARP_FALL, _MOSTLY_BLUR = 0.002, 0.17, 0.6
_WIDTHS = tuple(0.7 * 2 ** (step / 2) for step in range(7))


def may_hold_no_detail(site: Site, planes: Array, sigma: Array) -> bool:
    """For any frame of (C, [T], H, W), by a few rows of one plane. Most pictures end here."""
    if min(planes.shape[-2:]) < _LEAST_SIDE or sigma.shape[-2:] != (1, 1):
        return False
    top = (planes.shape[-2] - _PROBED_ROWS) // 2
    rows = planes[:1, ..., top : top + _PROBED_ROWS, -_PROBED_COLUMNS:]
    return bool(_octave(site, rows, sigma[:1]).is_white.any())


def holds_no_detail(site: Site, planes: Array, sigma: Array) -> bool:
    """Whether the finest octave of (C, H, W) is white noise of this σ everywhere."""
    if not (
        may_hold_no_detail(site, planes, sigma) and _octave(site, planes, sigma).is_white.all()
    ):
        return False
    # An edge that is lost in the finest octave's noise still shows in the next.
    second = _octave(site, _halved(site, planes), sigma / 2)
    return bool(((second.local < _MOST_LOCAL) & (second.power < _MOST_IN_SECOND)).all())


class _Octave(NamedTuple):
    """What halving would drop, over what it drops of white noise. Each has a value per plane."""

    power: np.ndarray
    tilt: np.ndarray
    """The share of its lower frequencies, less what chance may add."""
    local: np.ndarray
    """Their greatest power in any square of 24 pixels, over their mean."""

    @property
    def is_white(self) -> np.ndarray:
        is_level = (self.power > 1 / _MOST_POWER) & (self.power < _MOST_POWER)
        return is_level & (self.tilt < _MOST_TILT) & (self.local < _MOST_LOCAL)


def _octave(site: Site, planes: Array, sigma: Array) -> _Octave:
    backend, axes = site.backend, (-2, -1)
    octave = _finest_octave(site, planes, sigma)
    parts = blur(backend, octave), octave
    cells = site.xp.stack([reduce(backend, site.update(_squared, each), (8, 8)) for each in parts])
    inner = to_host(cells)[..., 1:-1, 1:-1]
    local = blur(HOST, inner[0], (1 / 3,) * 3)[..., 1:-1, 1:-1].max(axis=axes, initial=0)
    chance = _TILT_BY_CHANCE * math.prod(inner.shape[-2:]) ** -0.5
    low, whole = inner.mean(axis=axes, dtype=float) + 1e-30
    return _Octave(whole / _WHITE_POWER, low / whole / _WHITE_TILT - chance, local / low)


def restored_at_half_size(
    site: Site, planes: Array, sigma: Array, restore: Callable[[int, Array], Array]
) -> Array | None:
    """`restore(turn, halved)` removes half of `sigma`. None if that brings sharp edges to light."""
    xp, halved = site.xp, _halved(site, planes)
    probe = np.random.default_rng(0).standard_normal(planes.shape[1:], np.float32)
    probe = _halved(site, xp.asarray(probe)) * sigma + xp.zeros_like(halved)
    result = restore(0, halved)
    response = site.update(_response, restore(1, halved + _NUDGE * probe), result)
    is_sharp = _is_sharp(site, result, sigma)
    shares = [
        _mix_with_a_blur(site, *own) for own in zip(halved, probe, result, response, strict=True)
    ]
    return None if is_sharp and shares[0] < _MOSTLY_BLUR else _doubled(site, result, planes.shape)


def _is_sharp(site: Site, result: Array, sigma: Array) -> bool:
    """Whether the first plane's power falls as slowly with frequency as an edge's does."""
    levels = result[:1], _halved(site, result[:1])
    finest, second = (float(_squares_dropped(site, each, sigma[:1]).mean()) for each in levels)
    return finest > max(_LEAST_SHARP, _SHARP_FALL * second)


def _squares_dropped(site: Site, planes: Array, sigma: Array) -> Array:
    return site.update(_squared, _finest_octave(site, planes, sigma))


def _finest_octave(site: Site, planes: Array, sigma: Array) -> Array:
    kept = _doubled(site, _halved(site, planes), planes.shape)
    return site.update(_dropped, kept, planes, sigma)


def _mix_with_a_blur(
    site: Site, seen: Array, probe: Array, result: Array, response: Array
) -> float:
    """Move `result` toward the blur that helps most, and return by what share."""

    def mean(first: Array, second: Array) -> float:
        return float(site.compute(lambda _, a, b: a * b, first, second).mean(dtype=float))

    removed, followed = site.compute(subtract, seen, result), mean(probe, response)
    best, best_share, step = 0.0, 0.0, None
    for blurred, passed in zip(_blurs(site, seen), _blurs(site, probe), strict=True):
        way = site.update(subtract, blurred, result)
        toward_truth, length = mean(removed, way) - mean(probe, passed) + followed, mean(way, way)
        toward_truth -= _CAUTION * (mean(probe, probe) * length / way.size) ** 0.5
        share = min(max(toward_truth / (length + 1e-30), 0), 1)
        if (gain := share * (2 * toward_truth - share * length)) > best:
            best, best_share, step = gain, share, way * share
    if step is not None:
        result += step
    return best_share


def _blurs(site: Site, plane: Array) -> Iterator[Array]:
    """Gaussians that are applied twice over, so that they cut more sharply."""
    for width in _WIDTHS:
        bell = np.exp(-0.5 * (np.arange(-round(3 * width), round(3 * width) + 1) / width) ** 2)
        weights = tuple((bell / bell.sum()).tolist())
        once = blur(site.backend, plane, weights)
        yield site.update(lambda _, a, b: 2 * a - b, once, blur(site.backend, once, weights))


def _halved(site: Site, planes: Array) -> Array:
    return site.backend.resample(planes, _HALVING, _HALVING, halved_shape(planes.shape)[-2:])


def _doubled(site: Site, planes: Array, shape: tuple[int, ...]) -> Array:
    return site.backend.resample(planes, _DOUBLING, _DOUBLING, shape[-2:])


def _dropped(xp: Any, kept: Array, planes: Array, sigma: Array) -> Array:
    return in_sigma(xp, planes - kept, sigma)


def _squared(xp: Any, values: Array) -> Array:
    return xp.square(values)


def _response(_: Any, nudged: Array, result: Array) -> Array:
    return (nudged - result) * (1 / _NUDGE)
