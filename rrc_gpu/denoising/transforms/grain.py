"""Leaves some of the noise, against a waxy look and against steps in a rounded sky."""

from dataclasses import dataclass

from ...backends.interface import Array
from . import Given, Site, Transform


@dataclass(frozen=True)
class KeepGrain(Transform):
    """Of three channels only their mean, the luminance, keeps any."""

    share: float

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        luminance = (change[0] + change[1] + change[2]) / 3 if len(change) == 3 else change
        change -= self.share * luminance
        return change
