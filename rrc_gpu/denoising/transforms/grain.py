"""Leaves some of the noise, against a waxy look and against steps in a rounded sky."""

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform


@frozen
class KeepGrain(Transform):
    """Of three channels only their mean, the luminance, keeps any."""

    share: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        luminance = (change[0] + change[1] + change[2]) / 3 if len(change) == 3 else change
        change -= self.share * luminance
        return change
