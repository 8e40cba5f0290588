"""Noise lifts the mean of a dim magnitude, as in MRI. This undoes that."""

import numpy as np

from ...backends.interface import Array
from ...frozen import frozen
from ...noise.rician import moments
from . import Given, Site, Transform


@frozen
class UndoRicianBias(Transform):
    keeps_input = True

    strength: float
    """The factor by which the σ that the transforms are given exceeds the true one."""

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp, (truths, means, _) = site.xp, moments()
        # A mean below that of noise alone stands for a true value of 0.
        table = xp.asarray(np.r_[0, means]), xp.asarray(np.r_[0, means - truths])
        for index, (own, pixels) in enumerate(zip(change, given.planes, strict=True)):
            sigma = site.compute(lambda _, __, s: s / self.strength, own, given.sigma_of(index))
            with np.errstate(all="ignore"):
                mean = xp.nan_to_num(((own + pixels) / sigma).astype(np.float64))
            own -= xp.interp(xp.ascontiguousarray(mean), *table) * sigma
        return change
