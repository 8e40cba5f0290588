"""Makes noise that follows intensity uniform: shot noise by a root, speckle by a logarithm."""

import math
from typing import Any, NamedTuple

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform

_SHIFT = 3 / 8
_DARK = 2 * math.sqrt(_SHIFT)  # the transform of no photons
# Only read noise gets there. The root's own slope would stretch it into black specks.
_SLOPE_BELOW_ZERO = 0.5
_DARKEST = 0.01  # of the typical intensity: what keeps speckle's logarithm finite
_LARGEST_CHANGE = 8.0  # in σ, which is 1 after either transform


class Shot(NamedTuple):
    """The generalised Anscombe transform. A typical pixel has counted `photons`."""

    photons: float

    @property
    def sigma(self) -> float:
        return self.photons**-0.5

    def forward(self, xp: Any, relative: Array) -> Array:
        return stabilise(xp, relative * self.photons) - 2 * math.sqrt(self.photons)

    def inverse(self, xp: Any, mean: Array) -> Array:
        return unbiased_inverse(xp, mean + 2 * math.sqrt(self.photons)) / self.photons


class Speckle(NamedTuple):
    """The logarithm, for a gamma distribution of so many `looks`."""

    looks: float

    @property
    def sigma(self) -> float:
        return self.looks**-0.5

    def forward(self, xp: Any, relative: Array) -> Array:
        logs = xp.log(xp.maximum(relative, 0) + _DARKEST) + xp.clip(relative / _DARKEST, -3, 0)
        return logs / self._moments()[1]

    def inverse(self, xp: Any, mean: Array) -> Array:
        bias, deviation = self._moments()
        return xp.exp(mean * deviation - bias) - _DARKEST

    def _moments(self) -> tuple[float, float]:
        """The mean and standard deviation of the noise's logarithm, by their series."""
        x = 1 / max(self.looks, 0.7)
        return -x / 2 - x**2 / 13, math.sqrt(x + x**2 / 2 + x**3 / 7)


class Curve(NamedTuple):
    channel: int
    zero: float
    span: float
    """From `zero` to a typical pixel."""
    law: Shot | Speckle

    def stable(self, xp: Any, plane: Array) -> Array:
        _, zero, span, law = self
        return law.forward(xp, (plane - zero) / span) * (span * law.sigma) + (zero + span)

    def undone(self, xp: Any, change: Array, plane: Array) -> Array:
        _, zero, span, law = self
        relative = (plane - zero) / span
        # What a quiet channel picks up from the others would explode in the inverse.
        step = xp.clip(change / (span * law.sigma), -_LARGEST_CHANGE, _LARGEST_CHANGE)
        return (law.inverse(xp, law.forward(xp, relative) + step) - relative) * span


@frozen
class Stabilise(Transform):
    """Each channel keeps the value and the σ that a typical pixel has."""

    keeps_input = True

    curves: tuple[Curve, ...]

    def forward(self, site: Site, planes: Array) -> Array:
        result = planes.copy()
        for curve in self.curves:
            site.update(curve.stable, result[curve.channel])
        return result

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        for curve in self.curves:
            site.update(curve.undone, change[curve.channel], given.planes[curve.channel])
        return change


def stabilise(xp: Any, counts: Array) -> Array:
    """Anscombe's transform. Below zero it goes on as a line, so that nothing is cut off."""
    return 2 * xp.sqrt(xp.maximum(counts, 0) + _SHIFT) + xp.minimum(counts, 0) * _SLOPE_BELOW_ZERO


def unbiased_inverse(xp: Any, mean: Array) -> Array:
    """The count whose transform has this mean: Mäkitalo and Foi's closed form (2011)."""
    bright = xp.maximum(mean, _DARK)
    inverse, root = 1 / bright, math.sqrt(3 / 2)
    correction = inverse * (root / 4 + inverse * (inverse * (5 * root / 8) - 11 / 8))
    below_zero = xp.minimum(mean - _DARK, 0) / _SLOPE_BELOW_ZERO
    return xp.square(bright) / 4 - 1 / 8 + correction + below_zero
