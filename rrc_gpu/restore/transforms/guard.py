"""Checks that what was removed looks like the noise that was measured, and backs off where not."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.interface import Array, Backend, halved_shape
from ...backends.resampling import averaging, blur, enlarge, linear, reduce
from ...errors import RestorationWarning
from . import Given, Site, Transform

_LEAST_SIDE = 16
_FAR_LESS = 0.04
_LEAST_REPORTED = 0.05  # the share of all that was removed


@dataclass(frozen=True)
class Guard(Transform):
    """It judges over squares of about 24 pixels."""

    most_fine: float
    """The most power that may be removed from the differences within 2×2 pixels, in σ²."""
    most_coarse: float
    """The same for their sums."""
    most_tilt: float
    """How much nearer to its limit the second may be than the first. Structure is coarse."""
    each_plane: bool
    """Of many bands' planes most hold noise alone. Otherwise the first speaks for all."""

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        if min(change.shape[1:]) < _LEAST_SIDE:
            return change
        together = 1 if self.each_plane else len(change)
        shares = [
            self._back_off(
                site.backend, change[i : i + together], given.sigma_at_pixels(site.xp, i)
            )
            for i in range(0, len(change), together)
        ]
        if (restored := float(sum(shares)) / len(shares)) > _LEAST_REPORTED:
            message = f"what was removed held structure, so {restored:.0%} of it was put back"
            warnings.warn(message, RestorationWarning, stacklevel=1)
        return change

    def _back_off(self, backend: Backend, change: Array, sigma: Array) -> Array:
        """Scale `change` by the verdict on its first plane. Returns the share that was put back."""
        xp, removed = backend.xp, change[0] / sigma
        power = _around(backend, xp.square(removed), 8)
        # Noise that was enlarged 2× is equal within one set of 2×2 cells, so both sets count.
        pairs, size = (averaging(2), averaging(2)._replace(first=-1)), halved_shape(removed.shape)
        sums = [xp.square(backend.resample(removed, taps, taps, size)) for taps in pairs]
        coarse = 2 * _around(backend, sums[0] + sums[1], 4)
        fine = xp.maximum(4 * power - coarse, 0) / 3
        most_fine = self.most_fine * _share_found(xp, fine / self.most_fine)
        limit = self.most_coarse * xp.minimum(self.most_tilt * fine / self.most_fine, 1)
        excess = (3 * xp.maximum(fine - most_fine, 0) + xp.maximum(coarse - limit, 0)) / 4
        kept = 1 - excess / (power + 1e-6)
        restored = excess.sum() / (power.sum() + 1e-6)
        if xp is not np or restored:  # a device is not worth the wait
            change *= enlarge(backend, kept, (8, 8), linear, removed.shape)
        return restored


def _share_found(xp: Any, shares: Array) -> Array:
    """1, unless most cells gave up far less than their limit: then σ was too high for them all."""
    # Where nothing at all was removed, there is no picture.
    ranked = xp.sort(xp.where(shares > 1e-4, shares, xp.float32(np.inf)).reshape(-1))
    middle = ranked[xp.isfinite(ranked).sum()[None] // 2]
    return xp.where(middle < _FAR_LESS, 2 * middle, xp.float32(1))


def _around(backend: Backend, plane: Array, side: int) -> Array:
    """Means in cells of `side` pixels and their neighbours."""
    return blur(backend, reduce(backend, plane, (side, side)), (1 / 3,) * 3)
