"""Keeps pixels that are not picture out of the restoration."""

import warnings
from dataclasses import dataclass

import numpy as np

from ...backends.interface import Array
from ...backends.values import store
from ...errors import RestorationWarning
from ...noise.blank import blank_pixels
from ...noise.mosaic import pictures_of
from ...noise.spikes import find_spikes
from . import Given, Site, Transform


@dataclass(frozen=True)
class KeepBlank(Transform):
    """Padding, saturation and other noiseless areas stay as they are."""

    keeps_input = True

    run: int

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        site.xp.copyto(change, 0, where=blank_pixels(site.xp, given.planes, self.run))
        return change


@dataclass(frozen=True)
class Despike(Transform):
    """The passes see hot and dead pixels filled in. Unless they are `removed`, they come back."""

    keeps_input = True

    sigmas: tuple[float, ...]
    least: float
    removed: bool
    mosaic: bool

    def forward(self, site: Site, planes: Array) -> Array:
        xp, filled = site.xp, planes.copy()
        for plane, sigma in pictures_of(filled, self.sigmas, self.mosaic):
            for _ in range(2):  # one of a cluster may hide another
                with np.errstate(over="ignore"):
                    values = plane.astype(np.result_type(plane.dtype, np.float32))
                rows, columns, heights, _ = find_spikes(xp, values, sigma, self.least, self.removed)
                medians = plane[rows, columns]
                store(xp, values[rows, columns] - heights, medians)
                plane[rows, columns] = medians
        return filled

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp, filled = site.xp, self.forward(site, given.planes)
        spikes = xp.nonzero((filled != given.planes) & (filled == filled))
        if self.removed:
            change[spikes] += filled[spikes].astype(change.dtype) - given.planes[spikes]
        elif count := len(spikes[0]):
            change[spikes] = 0
            message = (
                f"{count} isolated hot or dead pixels were kept; "
                "--despike (despike=True) replaces them"
            )
            warnings.warn(message, RestorationWarning, stacklevel=1)
        return change
