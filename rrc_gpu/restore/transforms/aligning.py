"""Takes the camera's motion out of a stack, so that a short search finds the same patch."""

from dataclasses import dataclass
from typing import Any

from ...backends.interface import Array
from ...planes.motion import Shift
from . import CELL, Given, Site, Transform


@dataclass(frozen=True)
class Align(Transform):
    """On (C, T, H, W). What leaves a frame on one side enters on the other, so nothing is lost."""

    offsets: tuple[Shift, ...]
    """Where each frame shows the first one's corner."""

    def forward(self, site: Site, planes: Array) -> Array:
        return self._rolled(site.xp, planes, site.xp.empty_like(planes), -1, planes.shape)

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        if sigma.shape[2:] == (1, 1):
            return sigma
        return self._rolled(site.xp, sigma, site.xp.empty_like(sigma), -1, planes.shape)

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        return self._rolled(site.xp, change, change, 1, change.shape)

    def _rolled(self, xp: Any, values: Array, out: Array, sign: int, shape: Any) -> Array:
        cell = 1 if values.shape[2:] == shape[2:] else CELL
        for t, offset in enumerate(self.offsets):
            steps = (sign * step % side for step, side in zip(offset, shape[2:], strict=True))
            out[:, t] = xp.roll(values[:, t], tuple(round(s / cell) for s in steps), (1, 2))
        return out
