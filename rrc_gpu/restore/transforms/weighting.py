"""Steps that leave the planes alone, and say how noisy each part of them is."""

from dataclasses import dataclass

from ...backends.interface import Array
from . import Site, Transform
from .halving import double, halve


@dataclass(frozen=True)
class ByPlane(Transform):
    factors: tuple[float, ...]

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return site.xp.stack([sigma[i % len(sigma)] * k for i, k in enumerate(self.factors)])


@dataclass(frozen=True)
class ByIntensity(Transform):
    knots: tuple[float, ...]
    """Values of the first plane."""
    factors: tuple[tuple[float, ...], ...]
    """For each plane, the factor on σ at each knot."""

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        xp = site.xp
        half = halve(xp, planes[:1])
        smooth = double(xp, halve(xp, half), half.shape)
        maps = xp.empty(planes.shape, xp.float32)
        for plane, factors in enumerate(self.factors):
            small = xp.interp(smooth, xp.asarray(self.knots), xp.asarray(factors))
            maps[plane] = double(xp, small.astype(xp.float32), maps.shape)[0]
            maps[plane] *= sigma[plane % len(sigma)]
        return maps
