"""Checks that what was removed looks like the noise that was measured, and backs off where not."""

import warnings
from typing import Any

import numpy as np

from ...backends.interface import Array, Backend, Operand, halved_shape, to_host
from ...backends.resampling import averaging, blur, enlarge, linear, reduce
from ...errors import RestorationWarning
from ...frozen import frozen
from . import Given, Site, Transform, in_sigma

_LEAST_SIDE = 16
_FAR_LESS = 0.04
_LEAST_REPORTED = 0.05  # the share of all that was removed


@frozen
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
        shares = site.xp.empty(len(change) // together, np.float32)
        for n in range(len(shares)):
            own = change[n * together : (n + 1) * together]
            self._back_off(site, own, given.sigma_of(n * together), shares[n : n + 1])
        if (restored := float(to_host(shares).mean())) > _LEAST_REPORTED:
            message = f"what was removed held structure, so {restored:.0%} of it was put back"
            warnings.warn(message, RestorationWarning, stacklevel=1)
        return change

    def _back_off(self, site: Site, change: Array, sigma: Operand, restored: Array) -> None:
        """Scale `change` by the verdict on its first plane. `restored` gets the share put back."""
        backend, removed = site.backend, site.compute(in_sigma, change[0], sigma)
        # Noise that was enlarged 2× is equal within one set of 2×2 cells, so both sets count.
        pairs, size = (averaging(2), averaging(2)._replace(first=-1)), halved_shape(removed.shape)
        means = [backend.resample(removed, taps, taps, size) for taps in pairs]
        coarse = _around(backend, site.update(lambda _, a, b: 2 * (a * a + b * b), *means), 4)
        power = _around(backend, site.update(lambda _, a: a * a, removed), 8)
        fine = site.compute(lambda xp, p, c: xp.maximum(4 * p - c, 0) / 3, power, coarse)
        excess = site.compute(self._excess, fine, coarse, _median_share(site, fine, self.most_fine))
        site.compute(lambda _, a, b: a / (b + 1e-6), excess.sum(), power.sum(), out=restored)
        if site.xp is not np or restored.any():  # a device is not worth the wait
            kept = site.update(lambda _, a, b: 1 - a / (b + 1e-6), excess, power)
            kept = enlarge(backend, kept, (8, 8), linear, removed.shape)
            site.update(lambda _, a, b: a * b, change, kept)

    def _excess(self, xp: Any, fine: Array, coarse: Array, median: Array) -> Array:
        # If most cells gave up far less than their limit, σ was too high for them all.
        most_fine = self.most_fine * xp.where(median < _FAR_LESS, 2 * median, 1)
        limit = self.most_coarse * xp.minimum(self.most_tilt * fine / self.most_fine, 1)
        return (3 * xp.maximum(fine - most_fine, 0) + xp.maximum(coarse - limit, 0)) / 4


def _median_share(site: Site, fine: Array, most: float) -> Array:
    """Of `most`. Where nothing at all was removed, there is no picture, and cells do not count."""
    shares = site.compute(lambda xp, f: xp.where(f > 1e-4 * most, f / most, np.inf), fine).ravel()
    shares.sort()
    count, middle = site.compute(lambda _, s: s < np.inf, shares).sum(), site.xp.empty(1, np.int32)
    return shares.take(site.compute(lambda xp, n: xp.rint(n / 2 - 0.25), count, out=middle))


def _around(backend: Backend, plane: Array, side: int) -> Array:
    """Means in cells of `side` pixels and their neighbours."""
    return blur(backend, reduce(backend, plane, (side, side)), (1 / 3,) * 3)
