"""Mixes the channels, so that the first plane holds most of the picture."""

import numpy as np

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform


@frozen
class MixChannels(Transform):
    matrix: tuple[tuple[float, ...], ...]
    """A row for each plane. σ follows as for independent channels, and a shared σ stays."""

    def forward(self, site: Site, planes: Array) -> Array:
        return site.backend.mix(self.matrix, planes)

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        if len(sigma) == 1:
            return sigma
        return site.xp.sqrt(site.backend.mix(np.square(self.matrix).tolist(), sigma * sigma))

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        return site.backend.mix(np.linalg.inv(self.matrix).tolist(), change)


@frozen
class StopLeak(MixChannels):
    """Takes chroma's noise out of luminance, whose σ was measured without it."""

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return sigma
