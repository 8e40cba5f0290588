"""Maps pixels in any unit onto the 0–255 scale that the constants assume."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...backends.interface import PIXEL_LIMIT, Array
from ...planes.values import signal_quantiles, signal_range
from . import Given, Site, Transform

_PHOTOGRAPH_SPREAD = 200.0  # what `signal_range` spans in a typical 8-bit photograph
_LEAST_LEVEL = 4.0  # the rule's ε is absolute, and would stop it from removing fainter noise


@dataclass(frozen=True)
class Scale(Transform):
    """working = (pixel − offset) · gain.

    The fields are floats, 0-d arrays of the back end, or tuples with a float for each channel.
    """

    offset: Array
    gain: Array

    def forward(self, site: Site, planes: Array) -> Array:
        """Float32 planes. Pixels that are NaN or far out of range take their neighbours' mean."""
        xp = site.xp
        working = xp.empty(planes.shape, xp.float32)
        for channel, (plane, source) in enumerate(zip(working, planes, strict=True)):
            offset, gain = self.of_channel(channel)
            with np.errstate(over="ignore"):
                values = source.astype(xp.float64)
                values -= offset
                values *= gain
                plane[...] = values
            known = xp.abs(plane) < PIXEL_LIMIT / 2
            with site.backend.only_if(~known.all()) as needed:
                if needed:
                    plane[...] = _fill_holes(xp, plane, known)
        return working

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return site.xp.minimum(sigma * self._gains(site), PIXEL_LIMIT).astype(np.float32)

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        return site.xp.divide(change, self._gains(site), dtype=np.float64)

    def _gains(self, site: Site) -> Array:
        per_channel = isinstance(self.gain, tuple)
        return site.xp.asarray(self.gain).reshape(-1, 1, 1) if per_channel else self.gain

    def of_channel(self, channel: int) -> tuple[Array, Array]:
        if isinstance(self.gain, tuple):
            return self.offset[channel], self.gain[channel]
        return self.offset, self.gain


def relative_scale(xp: Any, pixels: Array, typical_sigma: Array) -> Scale:
    """The scale that follows the data, so that results follow any gain and offset."""
    low, middle, high = signal_quantiles(xp, pixels)
    spread = xp.maximum(high - low, 1.5 * typical_sigma)
    widest = _PHOTOGRAPH_SPREAD / _LEAST_LEVEL * typical_sigma
    spread = xp.where(widest > 0, xp.minimum(spread, widest), spread)
    gain = _PHOTOGRAPH_SPREAD / xp.where(spread > 1e-300, spread, 1)
    return Scale(middle, gain)


def paper_scale(xp: Any, pixels: Array, typical_sigma: Array) -> Scale:
    """The paper's constants are absolute: keep 0–255 data, and stretch other data onto that."""
    low, high = map(float, signal_range(xp, pixels))
    sigma = float(typical_sigma)
    for gain in (1.0, 255.0):
        on_scale = -sigma <= low and (high - sigma) * gain <= 255 and sigma * gain <= 255
        if on_scale and high * gain >= 16:
            return Scale(0.0, gain)
    scale = relative_scale(xp, pixels, typical_sigma)
    return Scale(float(scale.offset - 128 / scale.gain), float(scale.gain))


def _fill_holes(xp: Any, plane: Array, known: Array) -> Array:
    total = _box_sum(_box_sum(xp.where(known, plane, xp.float32(0))))
    weight = _box_sum(_box_sum(known.astype(xp.float32)))
    return xp.where(known, plane, total / xp.maximum(weight, 1))


def _box_sum(plane: Array) -> Array:
    for _ in range(2):
        total = plane.copy()
        total[1:] += plane[:-1]
        total[:-1] += plane[1:]
        plane = total.T
    return plane
