"""Flattens those principal axes of many bands that hold no picture."""

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform, in_sigma

_EMPTY = 0.01  # in σ²: the passes leave about half of this on a plane of noise alone
_RIPPLE = 0.06  # in σ²: what is well above this stays, however rare it is


@frozen
class FlattenEmpty(Transform):
    """The passes leave each group's mean, and over a dozen empty planes its noise adds up."""

    keeps_input = True

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp = site.xp
        for index in range(1, len(change)):
            ripple = given.planes[index] + change[index]
            ripple -= ripple.mean()
            power = xp.square(site.compute(in_sigma, ripple, given.sigma_of(index)))
            limit = _RIPPLE * xp.clip(2 - power.mean() / _EMPTY, 0, 1)
            change[index] -= ripple * (limit / (limit + power + 1e-12))
        return change
