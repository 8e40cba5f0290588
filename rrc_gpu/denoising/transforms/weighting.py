"""Steps that leave the planes alone, and say how noisy each part of them is."""

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ...backends.interface import Array
from ...backends.resampling import reduce
from ...frozen import frozen
from ...noise.parts import Numbers, Table
from . import CELL, Given, Site, Transform


@frozen
class ByPlane(Transform):
    factors: Numbers

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        factors = site.xp.asarray(np.reshape(self.factors, (-1, *[1] * (sigma.ndim - 1))))
        each = site.xp.broadcast_to(sigma, (len(factors), *sigma.shape[1:]))
        return site.compute(lambda _, own, factor: own * factor, each, factors)


@frozen
class ByIntensity(Transform):
    curves: tuple[tuple[int, Numbers, Numbers], ...]
    """For each plane: the plane that it follows, values of that, and the factor on σ at each."""

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        guides = {
            n: reduce(site.backend, planes[n], (CELL, CELL)) for n in {c[0] for c in self.curves}
        }
        cells = next(iter(guides.values())).shape
        maps = site.xp.empty((len(self.curves), *cells), np.float32)
        for plane, (n, *curve) in enumerate(self.curves):
            line, own = partial(_following, *curve), sigma[plane % len(sigma)]
            site.compute(line, guides[n], own, out=maps[plane])
        return maps


@frozen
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


@frozen
class LimitChange(Transform):
    """No pixel moves further than noise can have moved it. Where σ is 0, none moves at all."""

    sigmas: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        def limited(xp: Any, value: Array, sigma: Array) -> Array:
            limit = self.sigmas * sigma
            return xp.clip(value, -limit, limit)

        return site.update(limited, change, given.sigma_of())


def _following(knots: Numbers, factors: Numbers, xp: Any, x: Array, sigma: Array) -> Array:
    return piecewise_linear(knots, factors, xp, x) * sigma


def piecewise_linear(knots: Numbers, values: Numbers, xp: Any, x: Array) -> Array:
    """A formula for the line through the `values`, which is level beyond the `knots`."""
    total = values[0] + 0 * x
    for (left, low), (right, high) in pairwise(zip(knots, values, strict=True)):
        total = total + xp.clip((x - left) * (1 / max(right - left, 1e-6)), 0, 1) * (high - low)
    return total
