"""A camera's noise is unbiased in light, so its mean after the tone curve is too dark."""

from typing import Any

import numpy as np

from ...backends.formulas import add
from ...backends.interface import Array, Formula
from ...backends.resampling import blur, enlarge, linear, reduce
from ...frozen import frozen
from . import CELL, Given, Site, Transform

# On the 0–255 scale, light is taken as (pixel + _TOE)², which is near sRGB in the shadows.
_TOE = 20.0
_LIFT = 1.5  # on the variance: the curve is steeper than a square, and the passes leave blotches
_FAINT = 60.0  # a variance; below it, much of what was removed is detail or compression
_WINDOW = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)
_LARGEST_CHANGE = 255.0


@frozen
class RestoreShadows(Transform):
    """Gives each area the mean light that it had, less what clipping at black added."""

    keeps_input = True

    black: float
    white: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        backend, work = site.backend, site.xp.empty(change.shape[1:], np.float32)

        def around(formula: Formula, *planes: Array) -> Array:
            cells = reduce(backend, site.compute(formula, *planes, out=work), (CELL, CELL))
            return blur(backend, cells, _WINDOW)

        for removed, pixels in zip(change, given.planes, strict=True):
            means = [
                around(add, removed, pixels),
                around(lambda xp, change: xp.square(change), removed),
                around(lambda _, values: values <= self.black, pixels),
            ]
            shift = site.compute(self._shift, *means)
            site.update(add, removed, enlarge(backend, shift, (CELL, CELL), linear, removed.shape))
        return change

    def _shift(self, xp: Any, level: Array, variance: Array, clipped: Array) -> Array:
        unit = (self.white - self.black) / 255
        root, variance = xp.maximum((level - self.black) / unit, 0) + _TOE, variance / unit**2
        # Clipping a share z of Gaussian noise adds about z^1.5 of its σ.
        light_sigma = xp.sqrt(variance * (4 * xp.square(root) + 2 * variance))
        light = _LIFT * variance - light_sigma * clipped * xp.sqrt(clipped)
        light = light * variance / (variance + _FAINT)
        shift = xp.sqrt(xp.maximum(xp.square(root) + light, _TOE**2)) - root
        return xp.where(xp.abs(shift) < _LARGEST_CHANGE, shift * unit, 0)  # NaN fails this
