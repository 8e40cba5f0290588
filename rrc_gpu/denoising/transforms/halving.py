"""Half the resolution, where coarse grain is fine enough for the patches."""

from ...backends.interface import Array
from ...backends.resampling import enlarge, linear, reduce
from ...frozen import frozen
from . import Given, Site, Transform


@frozen
class Halve(Transform):
    zoom = 2

    def forward(self, site: Site, planes: Array) -> Array:
        return reduce(site.backend, planes, (2, 2))

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return sigma[:, ::2, ::2]

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        return enlarge(site.backend, change, (2, 2), linear, given.planes.shape[1:])
