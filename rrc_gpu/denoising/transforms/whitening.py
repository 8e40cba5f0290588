"""Filters each plane so that its noise is equally strong at every frequency."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...backends.interface import Array
from ...frozen import frozen
from ...noise.network import KNOTS
from ...noise.parts import Table
from . import Given, Site, Transform

MARGIN = 24  # the filter has died away by then
_REACH = 10


@frozen
class Whiten(Transform):
    log_gains: tuple[Table, ...]
    """Per plane, at `KNOTS` down and across. A plane without any is left alone."""

    def forward(self, site: Site, planes: Array) -> Array:
        return self._filter(site.xp, planes, site.xp.empty_like(planes), 1)

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        return self._filter(site.xp, change, change, -1)

    def _filter(self, xp: Any, planes: Array, out: Array, sign: int) -> Array:
        height, width = planes.shape[1:]
        tall, wide = (quick_length(side + 2 * MARGIN) for side in (height, width))
        padding = ((MARGIN, tall - height - MARGIN), (MARGIN, wide - width - MARGIN))
        down, across = _hats(tall), _hats(wide)[: wide // 2 + 1]
        for plane, target, logs in zip(planes, out, self.log_gains, strict=True):
            if not logs:
                target[...] = plane
                continue
            spectrum = xp.fft.rfft2(xp.pad(plane, padding, mode="symmetric"))
            rows = xp.asarray(sign * np.einsum("ij,xj->ix", logs, across), np.float32)
            spectrum *= xp.exp(xp.einsum("yi,ix->yx", xp.asarray(down, np.float32), rows))
            target[...] = xp.fft.irfft2(spectrum, (tall, wide))[MARGIN:, MARGIN:][:height, :width]
        return out


@lru_cache(maxsize=16)
def _hats(length: int) -> np.ndarray:
    """Each knot's weight at each frequency, smoothed so that the filter is short."""
    frequencies = np.fft.fftfreq(length)
    at, knots = (-np.cos(2 * np.pi * f) for f in (frequencies, np.divide(KNOTS, 16)))
    hats = np.stack([np.interp(at, knots, one) for one in np.eye(len(KNOTS))])
    taper = np.exp(-((frequencies * length / _REACH) ** 4))
    return np.fft.fft(np.fft.ifft(hats) * taper).real.T


def quick_length(least: int) -> int:
    """The shortest length from `least` up that has no prime factor above 5."""
    odd = (3**a * 5**b for a in range(5) for b in range(3))
    return min(factor << max((least - 1) // factor, 1).bit_length() for factor in odd)
