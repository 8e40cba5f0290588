"""Takes the camera's motion out of a stack, so that a short search finds the same patch."""

from typing import Any

from ...backends.interface import Array
from ...frozen import frozen
from ...planes.motion import Shift
from . import CELL, Given, Site, Transform

# A sliver from the opposite side would be smoothed away, so mirrored margins lie between.
_MARGIN = CELL


@frozen
class Align(Transform):
    """On (C, T, H, W). What leaves a frame on one side enters on the other, so nothing is lost."""

    offsets: tuple[Shift, ...]
    """Where each frame shows the first one's corner."""

    def forward(self, site: Site, planes: Array) -> Array:
        return self._rolled(site.xp, _padded(site.xp, planes, _MARGIN), -1, planes.shape, 1)

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        if sigma.shape[2:] == (1, 1):
            return sigma
        cell = 1 if sigma.shape[2:] == planes.shape[2:] else CELL
        return self._rolled(
            site.xp, _padded(site.xp, sigma, _MARGIN // cell), -1, planes.shape, cell
        )

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        change = self._rolled(site.xp, change, 1, given.planes.shape, 1)
        return change[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]

    def _rolled(self, xp: Any, values: Array, sign: int, shape: Any, cell: int) -> Array:
        sides = [side + 2 * _MARGIN for side in shape[2:]]
        for t, offset in enumerate(self.offsets):
            steps = (sign * step % side for step, side in zip(offset, sides, strict=True))
            values[:, t] = xp.roll(values[:, t], tuple(round(s / cell) for s in steps), (1, 2))
        return values


def _padded(xp: Any, values: Array, margin: int) -> Array:
    return xp.pad(values, ((0, 0), (0, 0), (margin, margin), (margin, margin)), mode="symmetric")
