"""Half the resolution, where coarse grain is fine enough for the patches."""

from dataclasses import dataclass
from typing import Any

from ...backends.interface import Array
from . import Given, Site, Transform


@dataclass(frozen=True)
class Halve(Transform):
    zoom = 2

    def forward(self, site: Site, planes: Array) -> Array:
        return halve(site.xp, planes)

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return sigma[:, ::2, ::2]

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        larger = site.xp.empty(given.planes.shape, change.dtype)
        for plane, small in zip(larger, change, strict=True):
            plane[...] = double(site.xp, small[None], larger.shape)[0]
        return larger


def halve(xp: Any, planes: Array) -> Array:
    """The means of 2×2 pixels. An odd side's last line counts twice."""
    height, width = planes.shape[1:]
    if height % 2 or width % 2:
        planes = xp.pad(planes, ((0, 0), (0, height % 2), (0, width % 2)), mode="edge")
    rows = planes[:, ::2] + planes[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def double(xp: Any, planes: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate what `halve` gave back to `shape`, linearly."""
    for side in (shape[2], shape[1]):
        planes = planes.transpose(0, 2, 1)
        padded = xp.concatenate([planes[:, :1], planes, planes[:, -1:]], axis=1) / 4
        wide = xp.empty((len(planes), side, planes.shape[2]), planes.dtype)
        wide[:, ::2] = 0.75 * planes + padded[:, :-2]
        wide[:, 1::2] = (0.75 * planes + padded[:, 2:])[:, : side // 2]
        planes = wide
    return planes
