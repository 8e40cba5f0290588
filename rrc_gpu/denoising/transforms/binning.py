"""Averages squares of pixels, where each alone has counted too few photons to be compared."""

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site
from .halving import Halve


@frozen
class Bin(Halve):
    """Unlike `Halve`, it gives the finest detail up for noise. Two in a row average 4×4."""

    keeps_input = True

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return super().sigma(site, sigma, planes) / 2

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        change += self.forward(site, given.planes)
        larger = super().inverse(site, change, given)
        larger -= given.planes
        return larger
