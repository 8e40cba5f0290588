"""Spares a quiet subject beside loud noise, whose edge is sharper than a map of the level."""

from functools import reduce
from typing import Any

from ...backends.interface import Array
from ...frozen import frozen
from . import Given, Site, Transform, over_pixels

_WINDOW = 4
_REACH = 4  # in cells: how far a map blurs an edge
_STEEP = 3.0  # a ratio of σ within that reach
_LEAST_FOUND = 0.2  # of its power: noise almost never shows less in a window


@frozen
class SpareQuiet(Transform):
    """A pixel that lies in a window far quieter than the σ around it cannot hold that noise."""

    keeps_input = True

    finest: float
    """The noise's power at the highest frequencies, in σ²."""

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp, plane, cells = site.xp, given.planes[0], given.sigma[0]
        if min(plane.shape) <= _WINDOW or cells.shape in ((1, 1), plane.shape):
            return change
        # Differences within each 2×2 square, so that a slope or an offset adds nothing.
        twists = xp.square(plane[1:, 1:] - plane[1:, :-1] - plane[:-1, 1:] + plane[:-1, :-1]) / 4
        power = _windows(xp.add, twists, _WINDOW) / _WINDOW**2
        least = _windows(xp.minimum, xp.pad(power, _WINDOW, mode="edge"), _WINDOW + 1)
        padded, extremes = xp.pad(cells, _REACH, mode="edge"), (xp.maximum, xp.minimum)
        loudest, quietest = (_windows(each, padded, 2 * _REACH + 1) for each in extremes)
        expected = _LEAST_FOUND * self.finest * xp.square(loudest) * (loudest > _STEEP * quietest)
        site.update(_spared, change, least, over_pixels(expected, plane.shape))
        return change


def _spared(xp: Any, change: Array, least: Array, expected: Array) -> Array:
    return change * xp.square(xp.minimum(least / (expected + 1e-12), 1))


def _windows(combine: Any, values: Array, side: int) -> Array:
    """Over each square of `side` that fits."""
    for _ in range(2):
        count = len(values) - side + 1
        values = reduce(combine, (values[start : start + count] for start in range(side))).T
    return values
