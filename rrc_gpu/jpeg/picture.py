"""A compressed picture: its components, their quantisation constraint and its colour space.

Samples are float32 in the codec's own units, with its level shift: −128 to 127 at 8 bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.interface import BLOCK, Array, Backend
from .blocks import block_idct
from .subsampling import FULL, Factors

_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114
_TO_YCBCR = (
    (_RED, _GREEN, _BLUE),
    (-_RED / 1.772, -_GREEN / 1.772, 0.5),
    (0.5, -_GREEN / 1.402, -_BLUE / 1.402),
)
_GAMUT_ROUNDS = 3
_LEAST_FREE = 0.2  # where only blue can move, an error in luminance would grow ninefold
_TO_RGB = np.linalg.inv(_TO_YCBCR).round(9).tolist()


@dataclass(frozen=True)
class Component:
    levels: Array
    """The quantised coefficients, int16 (h, w, 8, 8)."""
    table: np.ndarray
    factors: Factors = FULL
    surplus: Array | None = None
    """For levels taken from pixels, what they leave unexplained. It shifts the intervals."""

    def steps(self, xp: Any) -> Array:
        return xp.asarray(self.table, dtype=xp.float32)

    def decoded(self, xp: Any) -> Array:
        """The (8·h, 8·w) plane at the centre of every interval."""
        plane = block_idct(xp, self.levels * self.steps(xp))
        return plane if self.surplus is None else plane + self.surplus

    def project(
        self, backend: Backend, plane: Array, width: float, zero_width: float, soft: bool
    ) -> Array:
        """Pull `plane` to within `width` steps of the centres, or `zero_width` at level 0."""
        constraint = (self.levels, self.steps(backend.xp), width, zero_width, soft)
        if self.surplus is None:
            return backend.project(plane, *constraint)
        return backend.project(plane - self.surplus, *constraint) + self.surplus


@dataclass(frozen=True)
class Picture:
    height: int
    width: int
    components: tuple[Component, ...]
    has_chroma: bool
    """Whether the first three components are Y, Cb and Cr."""
    precision: int = 8

    def cropped(self, area: tuple[slice, ...]) -> "Picture":
        """The part in these rows and columns, which start at whole blocks of every component."""

        def part(component: Component) -> Component:
            units = (BLOCK * factor for factor in component.factors)
            blocks = (
                slice(s.start // n, -(-s.stop // n)) for s, n in zip(area, units, strict=True)
            )
            return Component(component.levels[*blocks], component.table, component.factors)

        height, width = (side.stop - side.start for side in area)
        return replace(
            self, height=height, width=width, components=tuple(map(part, self.components))
        )

    def stored_shape(self, index: int) -> tuple[int, int]:
        """The size of a component without the padding that fills its last blocks."""
        down, across = self.components[index].factors
        return -(-self.height // down), -(-self.width // across)


def sample_range(precision: int) -> tuple[int, int]:
    return -(1 << precision - 1), (1 << precision - 1) - 1


def to_components(backend: Backend, channels: Array, has_chroma: bool) -> Array:
    return _convert(backend, _TO_YCBCR, channels) if has_chroma else channels


def to_channels(backend: Backend, components: Array, has_chroma: bool) -> Array:
    return _convert(backend, _TO_RGB, components) if has_chroma else components


def keep_luminance(xp: Any, rgb: Array, precision: int) -> None:
    """Shift (3, H, W) `rgb` along grey, in place, so that clipping it spares its luminance.

    Luminance is the better known, so what clipping takes should come out of chroma. That removes
    the tints that ringing chroma leaves on white and black.
    """
    low, high = sample_range(precision)
    outside = ((rgb < low) | (rgb > high)).any(axis=0)
    colours = rgb[:, outside]
    weights = xp.asarray(_TO_YCBCR[0], dtype=xp.float32)[:, None]
    luminance = xp.clip((weights * colours).sum(axis=0), low, high)
    for _ in range(_GAMUT_ROUNDS):
        clipped = xp.clip(colours, low, high)
        free = (weights * (clipped == colours)).sum(axis=0)
        colours += (luminance - (weights * clipped).sum(axis=0)) / xp.maximum(free, _LEAST_FREE)
    rgb[:, outside] = colours


def _convert(backend: Backend, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
    mixed = backend.mix(matrix, planes[:3])
    return mixed if len(planes) == 3 else backend.xp.concatenate((mixed, planes[3:]))
