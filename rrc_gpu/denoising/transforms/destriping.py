"""Takes out the offsets that whole rows and columns share."""

import numpy as np

from ...backends.interface import Array
from ...frozen import frozen
from ...noise.banding import row_offsets
from ...noise.mosaic import pictures_of
from . import Given, Site, Transform


@frozen
class Destripe(Transform):
    keeps_input = True

    levels: tuple[tuple[float, float], ...]
    """Per plane, the standard deviation of the rows' offsets and of the columns'."""
    mosaic: bool

    def forward(self, site: Site, planes: Array) -> Array:
        xp, even = site.xp, planes.copy()
        for plane, levels in pictures_of(even, self.levels, self.mosaic):
            for lines, level in zip((plane, plane.T), levels, strict=True):
                lines -= xp.asarray(row_offsets(xp, lines, level), np.float32)[:, None]
        return even

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        change += self.forward(site, given.planes) - given.planes
        return change
