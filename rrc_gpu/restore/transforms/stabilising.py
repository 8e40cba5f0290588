"""Makes Poisson-Gaussian noise white, by the generalised Anscombe transform."""

import math
from dataclasses import dataclass
from typing import Any

from ...backends.interface import Array
from . import Site, Transform

_SHIFT = 3 / 8
_DARK = 2 * math.sqrt(_SHIFT)  # the transform of no photons
_LARGEST_CHANGE = 8.0  # in σ, which is 1 after `stabilise`


@dataclass(frozen=True)
class Stabilise(Transform):
    """Each channel keeps the value, the contrast and the σ that a typical pixel has."""

    keeps_input = True

    channels: tuple[tuple[float, float, float], ...]
    """A typical pixel's value, what a photon adds to it, and the photons that it counted."""

    def forward(self, site: Site, planes: Array) -> Array:
        result = site.xp.empty_like(planes)
        for index, (level, unit, photons) in enumerate(self.channels):
            stable = stabilise(site.xp, (planes[index] - level) / unit + photons)
            result[index] = (stable - 2 * math.sqrt(photons)) * (unit * math.sqrt(photons)) + level
        return result

    def inverse(self, site: Site, change: Array, planes: Array) -> Array:
        xp = site.xp
        for index, (level, unit, photons) in enumerate(self.channels):
            counts = (planes[index] - level) / unit + photons
            # What a quiet channel picks up from the others would explode in the inverse.
            step = change[index] / (unit * math.sqrt(photons))
            stable = stabilise(xp, counts) + xp.clip(step, -_LARGEST_CHANGE, _LARGEST_CHANGE)
            change[index] = (unbiased_inverse(xp, stable) - counts) * unit
        return change


def stabilise(xp: Any, counts: Array) -> Array:
    """Anscombe's transform. Below zero it goes straight on, so that nothing is cut off."""
    return 2 * xp.sqrt(xp.maximum(counts, 0) + _SHIFT) + xp.minimum(counts, 0) * (2 / _DARK)


def unbiased_inverse(xp: Any, mean: Array) -> Array:
    """The count whose transform has this mean: Mäkitalo and Foi's closed form (2011)."""
    bright = xp.maximum(mean, _DARK)
    inverse, root = 1 / bright, math.sqrt(3 / 2)
    correction = inverse * (root / 4 + inverse * (inverse * (5 * root / 8) - 11 / 8))
    return xp.square(bright) / 4 - 1 / 8 + correction + xp.minimum(mean - _DARK, 0) * (_DARK / 2)
