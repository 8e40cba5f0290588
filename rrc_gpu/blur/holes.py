"""Fills the places that no data describes, from what lies around them."""

import numpy as np

from ..backends.interface import Array
from ..backends.resampling import blur, enlarge, linear, reduce
from ..denoising.transforms import Site

FARTHEST = 1e9  # on the working scale: beyond lie marks for missing data
_WIDER_SHARE = 1e-3


def first_guess(site: Site, data: Array, is_known: Array) -> Array:
    """Holes take the mean of the nearest pixels."""
    if is_known.all():
        return data
    values = site.xp.where(is_known, data, np.float32(0))
    return site.xp.where(is_known, data, filled(site, values, is_known.astype(np.float32)))


def filled(site: Site, values: Array, shares: Array) -> Array:
    """Weighted means of `values`, which are 0 where `shares` are, as wide as each hole needs."""
    sums, weights = (blur(site.backend, each) for each in (values, shares))
    wider = 0 * sums
    if max(values.shape[-2:]) > 1:
        coarse = filled(site, *(reduce(site.backend, each, (2, 2)) for each in (sums, weights)))
        wider = enlarge(site.backend, coarse, (2, 2), linear, values.shape[-2:])
    return (sums + _WIDER_SHARE * wider) / (weights + _WIDER_SHARE)
