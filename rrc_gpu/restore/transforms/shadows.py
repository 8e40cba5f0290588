"""A camera's noise is unbiased in light, so its mean after the tone curve is too dark."""

from dataclasses import dataclass

import numpy as np

from ...backends.interface import Array, Backend
from ...backends.resampling import blur, enlarge, linear, reduce
from . import CELL, Given, Site, Transform

# On the 0–255 scale, light is taken as (pixel + _TOE)², which is near sRGB in the shadows.
_TOE = 20.0
_LIFT = 1.5  # on the variance: the curve is steeper than a square, and the passes leave blotches
_FAINT = 60.0  # a variance; below it, much of what was removed is detail or compression
_WINDOW = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
_LARGEST_CHANGE = 255.0


@dataclass(frozen=True)
class RestoreShadows(Transform):
    """Gives each area the mean light that it had, less what clipping at black added."""

    keeps_input = True

    white: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        backend, xp, unit = site.backend, site.xp, self.white / 255
        for removed, pixels in zip(change, given.planes, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                level = _around(backend, removed + pixels) / unit
                variance = _around(backend, xp.square(removed)) / unit**2
                clipped = _around(backend, (pixels <= 0).astype(np.float32))
                root = xp.maximum(level, 0) + _TOE
                # Clipping a share z of Gaussian noise adds about z^1.5 of its σ.
                light_sigma = xp.sqrt(variance * (4 * xp.square(root) + 2 * variance))
                light = _LIFT * variance - light_sigma * clipped * xp.sqrt(clipped)
                light *= variance / (variance + _FAINT)
                shift = xp.sqrt(xp.maximum(xp.square(root) + light, _TOE**2)) - root
            shift = xp.where(xp.abs(shift) < _LARGEST_CHANGE, shift * unit, 0)  # NaN fails this
            removed += enlarge(backend, shift, (CELL, CELL), linear, removed.shape)
        return change


def _around(backend: Backend, plane: Array) -> Array:
    return blur(backend, reduce(backend, plane, (CELL, CELL)), _WINDOW)
