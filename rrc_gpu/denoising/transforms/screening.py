"""Keeps pixels that are not picture out of the restoration."""

import warnings
from itertools import product

import numpy as np

from ...backends.interface import Array
from ...backends.values import store
from ...errors import RestorationWarning
from ...frozen import frozen
from ...noise.blank import blank_pixels, solid
from ...noise.mosaic import pictures_of
from ...noise.spikes import find_spikes, find_swarm, without_scene
from . import Given, Site, Transform


@frozen
class KeepBlank(Transform):
    """Padding, saturation and other noiseless areas stay as they are."""

    keeps_input = True

    run: int
    clipped: bool
    """Clipped noise leaves runs of equal pixels by chance, so that only areas count."""

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        blank = blank_pixels(site.backend, given.planes, self.run)
        blank = solid(site.backend, blank) if self.clipped else blank
        if site.xp is np and not blank.any():  # a device is not worth the wait
            return change
        return site.update(lambda xp, value, kept: xp.where(kept, 0, value), change, blank)


@frozen
class Despike(Transform):
    """The passes see hot and dead pixels filled in. Unless they are `removed`, they come back."""

    keeps_input = True

    sigmas: tuple[float, ...]
    least: float
    removed: bool
    mosaic: bool
    scene: tuple[int, ...]
    """1 if isolated bright pixels are picture here, as stars are, and −1 if dark ones are."""
    swarming: tuple[int, ...] = ()
    """The same if they are defects of every height, as a dark frame's subtraction leaves."""

    def forward(self, site: Site, planes: Array) -> Array:
        xp, filled = site.xp, planes.copy()
        # One of a cluster may hide another, so the first search is made twice.
        for (plane, sigma), sign in product(
            pictures_of(filled, self.sigmas, self.mosaic), (0, 0, *self.swarming)
        ):
            with np.errstate(over="ignore"):
                values = plane.astype(np.result_type(plane.dtype, np.float32))
            if sign:
                rows, columns, heights = find_swarm(xp, values, sigma, sign)
            else:
                spikes = find_spikes(xp, values, sigma, self.least, self.removed)
                rows, columns, heights, *_ = without_scene(xp, spikes, self.scene)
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
