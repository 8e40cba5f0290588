"""Invertible steps that bring a picture's noise closer to what the passes assume."""

from typing import Any, ClassVar, NamedTuple

from ...backends.formulas import compute
from ...backends.interface import LEAST_SIGMA, Array, Backend, Formula, Operand
from ...planes.pieces import Piece

CELL = 4
"""The pixels along a side that share one value in a measured σ map. A given map has one each."""


class Site(NamedTuple):
    """Where planes are computed, and where they lie if they are a piece of a frame."""

    backend: Backend
    origin: tuple[int, int] = (0, 0)
    batch: bool = False
    """Whether the frames of (C, T, H, W) planes are independent images."""
    rounds: bool = False
    """Whether the result will be rounded to whole numbers."""
    is_sample: bool = False
    """Whether only a sample is at hand, to plan pieces that are restored elsewhere."""

    def at(self, piece: Piece) -> "Site":
        (top, left), (down, across) = self.origin, piece.origin
        return self._replace(origin=(top + down, left + across))

    @property
    def xp(self) -> Any:
        return self.backend.xp

    def compute(
        self, formula: Formula, *operands: Array | Operand, out: Array | None = None
    ) -> Array:
        return compute(self.backend, formula, *operands, out=out)

    def update(self, formula: Formula, array: Array, *others: Array | Operand) -> Array:
        """Replace `array` by `formula(xp, array, *others)`."""
        return compute(self.backend, formula, array, *others, out=array)


class Given(NamedTuple):
    """What a transform was given."""

    planes: Array
    sigma: Array

    def sigma_of(self, *index: int) -> Operand:
        """The σ of all planes, of one, or of a plane and frame, for a formula."""
        sigma = self.sigma[index[0] % len(self.sigma), *index[1:]] if index else self.sigma
        return over_pixels(sigma, self.planes.shape)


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


def over_pixels(sigma: Array, shape: tuple[int, ...]) -> Operand:
    """σ, whichever kind of map it is, over planes of `shape`."""
    return Operand(sigma, 1 if sigma.shape[-2:] in ((1, 1), shape[-2:]) else CELL)


def in_sigma(xp: Any, values: Array, sigma: Array) -> Array:
    return values / xp.maximum(sigma, LEAST_SIGMA)


def ramp(xp: Any, values: Array, ends: tuple[float, float]) -> Array:
    """0 up to the first of the `ends`, and 1 from the second on."""
    return xp.clip((values - ends[0]) * (1 / (ends[1] - ends[0])), 0, 1)
