"""Steps that leave the planes alone, and say how noisy each part of them is."""

from dataclasses import dataclass

import numpy as np

from ...backends.interface import Array
from ...backends.resampling import reduce
from ...noise.parts import Numbers, Table
from . import CELL, Given, Site, Transform


@dataclass(frozen=True)
class ByPlane(Transform):
    factors: Numbers

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return site.xp.stack([sigma[i % len(sigma)] * k for i, k in enumerate(self.factors)])


@dataclass(frozen=True)
class ByIntensity(Transform):
    curves: tuple[tuple[int, Numbers, Numbers], ...]
    """For each plane: the plane that it follows, values of that, and the factor on σ at each."""

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        xp = site.xp
        guides = {
            n: reduce(site.backend, planes[n], (CELL, CELL)) for n in {c[0] for c in self.curves}
        }
        maps = [xp.interp(guides[n], xp.asarray(x), xp.asarray(y)) for n, x, y in self.curves]
        return xp.stack(maps).astype(np.float32) * sigma


@dataclass(frozen=True)
class ByPosition(Transform):
    maps: tuple[Table, ...]
    """For each plane, or for all: the factor on σ in cells that cover the frame."""
    frame: tuple[int, ...]

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        xp, factors = site.xp, []
        for cells in self.maps:
            power = xp.asarray(np.square(cells), np.float32)
            for side, whole, start in zip(planes.shape[1:], self.frame, site.origin, strict=True):
                centres = np.arange(start, start + side, CELL) + CELL / 2
                at = np.clip(centres / whole * len(power) - 0.5, 0, len(power) - 1)
                low, high = (xp.asarray(end(at).astype(int)) for end in (np.floor, np.ceil))
                share = xp.asarray(at % 1, np.float32)[:, None]
                power = (power[low] * (1 - share) + power[high] * share).T
            factors.append(xp.sqrt(power))
        return xp.stack(factors) * sigma


@dataclass(frozen=True)
class LimitChange(Transform):
    """No pixel moves further than noise can have moved it. Where σ is 0, none moves at all."""

    sigmas: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        for index, plane in enumerate(change):
            limit = self.sigmas * given.sigma_at_pixels(site.xp, index, least=0)
            site.xp.clip(plane, -limit, limit, out=plane)
        return change
