"""Noise that was clipped at black or white has lifted or lowered the mean. This undoes that."""

import math
from functools import partial
from typing import Any, NamedTuple

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform

_AT_THE_LIMIT = 1 / math.sqrt(2 * math.pi)  # the bias in σ, where the truth is the limit itself
_FADING = 2.33  # it falls by this exponent per σ of the mean, to within 0.003 σ


class Limit(NamedTuple):
    channel: int
    value: float
    inward: int
    """1 for a floor, −1 for a ceiling."""
    factor: float
    """On the typical σ, at that value."""


@frozen
class Declip(Transform):
    keeps_input = True

    limits: tuple[Limit, ...]

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        for limit in self.limits:
            own = change[limit.channel], given.planes[limit.channel], given.sigma_of(limit.channel)
            site.update(partial(_unbiased, limit), *own)
        return change


def _unbiased(limit: Limit, xp: Any, change: Array, pixels: Array, sigma: Array) -> Array:
    inward_sigma = sigma * (limit.inward * limit.factor)
    room = xp.fmin(xp.fmax((change + pixels - limit.value) / inward_sigma, 0), 30)
    bias = _AT_THE_LIMIT * xp.exp(_FADING * (_AT_THE_LIMIT - room))
    return change - xp.minimum(bias, room) * inward_sigma
