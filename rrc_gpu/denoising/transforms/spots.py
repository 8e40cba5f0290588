"""Keeps a spot that only one of several bands shows from leaking into the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.interface import Array, Backend
from ...backends.resampling import blur, enlarge, linear, reduce
from ...noise.parts import Table
from . import CELL, Site, Transform, ramp

_WIDE = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
# In standard deviations: where keeping starts, and where it is whole.
_SPOT, _FINE, _SHARP = (3.8, 5.5), (2.5, 5.0), (5.0, 10.0)
_CROWDED = 1.6  # the mean square of how far noise alone stands out


@dataclass(frozen=True)
class SetSpotsAside(Transform):
    """The passes do not see such spots, so their change leaves them as they are."""

    unexplained: Table
    """A row for each band: it, less its prediction from the others."""
    spreads: Table
    """For each band, the usual size of that at the two scales of `details`."""

    def forward(self, site: Site, planes: Array) -> Array:
        backend, xp = site.backend, site.xp
        fine_spread, wide_spread = xp.asarray(np.transpose(self.spreads)[..., None, None])
        raw, fine, wide = details(backend, backend.mix(self.unexplained, planes))
        standing = site.compute(_standing_out, fine, wide, fine_spread, wide_spread)
        site.update(_alone, standing, _around(backend, standing * standing))
        claim = site.update(_claim, details(backend, planes)[2], wide, standing)
        claim = blur(backend, blur(backend, claim, _WIDE), _WIDE)
        share = blur(backend, site.update(lambda xp, x: ramp(xp, x, _SPOT), standing), _WIDE)
        parts = planes, raw, fine, wide, fine_spread, share, claim, claim.max(axis=0)
        return site.compute(_without_spots, *parts)


def details(backend: Backend, planes: Array) -> tuple[Array, Array, Array]:
    """The planes less their background: as they are, blurred a little, and blurred more."""
    raw = planes - _around(backend, planes)
    fine = blur(backend, raw)
    return raw, fine, blur(backend, blur(backend, fine, _WIDE))


def _around(backend: Backend, planes: Array) -> Array:
    cells = blur(backend, reduce(backend, planes, (CELL, CELL)), (1 / 7,) * 7)
    return enlarge(backend, cells, (CELL, CELL), linear, planes.shape[1:])


def _alone(xp: Any, standing: Array, power_around: Array) -> Array:
    """Edges and texture stand out over much of their surroundings, and a spot does not."""
    return standing / xp.sqrt(xp.maximum(power_around / _CROWDED, 1))


def _standing_out(xp: Any, fine: Array, wide: Array, fine_usual: Array, wide_usual: Array) -> Array:
    return xp.maximum(xp.abs(fine) / fine_usual, xp.abs(wide) / wide_usual)


def _claim(xp: Any, own: Array, unexplained: Array, standing: Array) -> Array:
    """Of two bands, each is as far from the other. The spot is in the one that shows it itself."""
    shown = xp.clip(own * unexplained / (xp.square(unexplained) + 1e-6), 0, 1)
    return xp.square(standing) * (1 + shown)


def _without_spots(xp: Any, planes: Array, *parts: Array) -> Array:
    """The taller a spot is, the finer is the detail that goes aside with it, noise and all."""
    raw, fine, wide, usual, share, claim, best = parts
    height = xp.abs(fine) / usual
    spot = wide + ramp(xp, height, _FINE) * (fine - wide) + ramp(xp, height, _SHARP) * (raw - fine)
    return planes - xp.where(claim < best, 0, spot * xp.minimum(6 * share, 1))
