"""Invertible steps that bring a picture's noise closer to what the passes assume."""

from typing import Any, ClassVar, NamedTuple

from ...backends.interface import LEAST_SIGMA, Array, Backend

CELL = 4
"""The pixels along a side that share one value in a measured σ map. A given map has one each."""


class Site(NamedTuple):
    """Where planes are computed, and where they lie if they are a piece of a frame."""

    backend: Backend
    origin: tuple[int, int] = (0, 0)
    batch: bool = False
    """Whether the frames of (C, T, H, W) planes are independent images."""

    @property
    def xp(self) -> Any:
        return self.backend.xp


class Given(NamedTuple):
    """What a transform was given."""

    planes: Array
    sigma: Array

    def sigma_at_pixels(self, xp: Any, *index: int, least: float = LEAST_SIGMA) -> Array:
        """The σ of a plane, or of a plane and frame, so that it broadcasts to (H, W)."""
        sigma = self.sigma[index[0] % len(self.sigma), *index[1:]]
        return at_pixels(xp, xp.maximum(sigma, least) if least else sigma, self.planes.shape)


class Transform:
    """Each method leaves alone what a subclass does not override. Subclasses are frozen data."""

    zoom: ClassVar[int] = 1
    """How many pixels along a side of the input make one of the output."""
    keeps_input: ClassVar[bool] = False
    """Whether `inverse` reads the given planes. Otherwise only their shape and dtype are kept."""

    def forward(self, site: Site, planes: Array) -> Array:
        """The transformed (C, H, W) planes. The input is not changed."""
        return planes

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        """The noise after `forward(planes)`. Both are (C or 1, 1, 1), or maps."""
        return sigma

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        """The change to the given planes that makes `change` to their transform. It may reuse it.

        Only changes travel back, so a round trip adds no error to the picture itself.
        """
        return change


def at_pixels(xp: Any, sigma: Array, shape: tuple[int, ...]) -> Array:
    """One plane's σ, so that it broadcasts to (..., H, W)."""
    height, width = shape[-2:]
    if sigma.shape in ((1, 1), (height, width)):
        return sigma
    return xp.repeat(xp.repeat(sigma, CELL, axis=1)[:, :width], CELL, axis=0)[:height]
