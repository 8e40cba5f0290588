"""Noise that was clipped at black or white has lifted or lowered the mean. This undoes that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...backends.host import strips
from ...backends.interface import Array
from . import Given, Site, Transform

_AT_THE_LIMIT = 1 / math.sqrt(2 * math.pi)  # the bias in σ, where the truth is the limit itself
_FADING = 2.33  # it falls by this exponent per σ of the mean, to within 0.003 σ
_UNBIASED = 4.0  # in σ from the limit


class Limit(NamedTuple):
    channel: int
    value: float
    inward: int
    """1 for a floor, −1 for a ceiling."""
    factor: float
    """On the typical σ, at that value."""


@dataclass(frozen=True)
class Declip(Transform):
    keeps_input = True

    limits: tuple[Limit, ...]

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp = site.xp
        for channel, value, inward, factor in self.limits:
            sigmas = given.sigma_at_pixels(xp, channel, least=0) * factor
            for rows in strips(change[channel]) if xp is np else [slice(None)]:
                own, sigma = change[channel, rows], sigmas[rows] if len(sigmas) > 1 else sigmas
                with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                    room = own + given.planes[channel, rows]
                    room -= value
                    room *= inward / sigma
                    room = room.astype(np.float32, copy=False)
                if xp is np and not (room < _UNBIASED).any():  # a device is not worth the wait
                    continue
                room = xp.fmin(xp.fmax(room, 0), 30)
                bias = _AT_THE_LIMIT * xp.exp(_FADING * (_AT_THE_LIMIT - room))
                own -= xp.minimum(bias, room) * (inward * sigma)
        return change
