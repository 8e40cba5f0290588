"""Invertible steps that bring a picture's noise closer to what the passes assume."""

from typing import Any, ClassVar, NamedTuple

from ...backends.interface import Array, Backend


class Site(NamedTuple):
    """Where planes are computed, and where they lie if they are a piece of a frame."""

    backend: Backend
    origin: tuple[int, int] = (0, 0)

    @property
    def xp(self) -> Any:
        return self.backend.xp


class Transform:
    """Each method leaves alone what a subclass does not override. Subclasses are frozen data."""

    zoom: ClassVar[int] = 1
    """How many pixels along a side of the input make one of the output."""
    keeps_input: ClassVar[bool] = False
    """Whether `inverse` reads its `planes`. Otherwise only their shape outlives `forward`."""

    def forward(self, site: Site, planes: Array) -> Array:
        """The transformed (C, H, W) planes. The input is not changed."""
        return planes

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        """The noise after `forward(planes)`. Both are (C or 1, 1, 1) or (C or 1, H, W)."""
        return sigma

    def inverse(self, site: Site, change: Array, planes: Array) -> Array:
        """The change to `planes` that makes `change` to `forward(planes)`. It may reuse `change`.

        Only changes travel back, so a round trip adds no error to the picture itself.
        """
        return change
