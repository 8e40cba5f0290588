"""A compressed picture: its components, their quantisation constraint and its colour space.

Samples are float32 in the codec's own units, with its level shift: −128 to 127 at 8 bits.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.formulas import compute
from ..backends.interface import BLOCK, Array, Backend
from ..frozen import frozen
from .subsampling import FULL, Factors

_RED, _GREEN, _BLUE = 0.299, 0.587, 0.114
_TO_YCBCR = (
    (_RED, _GREEN, _BLUE),
    (-_RED / 1.772, -_GREEN / 1.772, 0.5),
    (0.5, -_GREEN / 1.402, -_BLUE / 1.402),
)
_POINT = 1e-12  # the width of an interval that holds only its centre
_GAMUT_ROUNDS = 3
_LEAST_FREE = 0.2  # where only blue can move, an error in luminance would grow ninefold
_TO_RGB = np.linalg.inv(_TO_YCBCR).round(9).tolist()


@frozen
class Component:
    levels: Array
    """The quantised coefficients, int16 (h, w, 8, 8)."""
    table: np.ndarray
    factors: Factors = FULL
    surplus: Array | None = None
    """For levels taken from pixels, what they leave unexplained. It shifts the intervals."""

    def steps(self, xp: Any) -> Array:
        return xp.asarray(self.table, dtype=xp.float32)

    def decoded(self, backend: Backend) -> Array:
        """The (8·h, 8·w) plane at the centre of every interval."""
        zeros = backend.xp.zeros([BLOCK * side for side in self.levels.shape[:2]], np.float32)
        plane = backend.project(zeros, self.levels, self.steps(backend.xp), _POINT, _POINT, False)
        return plane if self.surplus is None else plane + self.surplus

    def project(
        self, backend: Backend, plane: Array, width: float, zero_width: float, soft: bool
    ) -> Array:
        """Pull `plane` to within `width` steps of the centres, or `zero_width` at level 0."""
        constraint = (self.levels, self.steps(backend.xp), width, zero_width, soft)
        if self.surplus is None:
            return backend.project(plane, *constraint)
        return backend.project(plane - self.surplus, *constraint) + self.surplus


@frozen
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


def keep_luminance(backend: Backend, rgb: Array, precision: int) -> None:
    """Shift (3, H, W) `rgb` along grey, in place, so that clipping it spares its luminance.

    Luminance is the better known, so what clipping takes should come out of chroma. That removes
    the tints that ringing chroma leaves on white and black.
    """
    low, high = sample_range(precision)

    def shift(xp: Any, *colour: Array) -> Array:
        def weighted(values: Iterable[Array]) -> Array:
            return sum(w * value for w, value in zip(_TO_YCBCR[0], values, strict=True))

        luminance, total = xp.clip(weighted(colour), low, high), 0.0
        for _ in range(_GAMUT_ROUNDS):
            moved = [value + total for value in colour]
            clipped = [xp.clip(value, low, high) for value in moved]
            free = weighted(map(xp.equal, clipped, moved))
            total = total + (luminance - weighted(clipped)) / xp.maximum(free, _LEAST_FREE)
        return total

    def excess(xp: Any, *colour: Array) -> Array:
        return sum(xp.abs(value - xp.clip(value, low, high)) for value in colour) > 0

    marks = compute(backend, excess, *rgb, out=backend.xp.empty(rgb.shape[1:], np.uint8))
    outside = backend.xp.divmod(backend.xp.flatnonzero(marks.view(bool)), marks.shape[1])
    rgb[:, *outside] += compute(backend, shift, *rgb[:, *outside])


def _convert(backend: Backend, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
    mixed = backend.mix(matrix, planes[:3])
    return mixed if len(planes) == 3 else backend.xp.concatenate((mixed, planes[3:]))
