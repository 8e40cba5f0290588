"""The orthonormal opponent colour space, in which white noise stays white."""

from collections.abc import Sequence
from typing import Any

from ..backends.seam import Array

OPPONENT = (
    (3**-0.5, 3**-0.5, 3**-0.5),
    (2**-0.5, 0.0, -(2**-0.5)),
    (6**-0.5, -2 * 6**-0.5, 6**-0.5),
)


def mix(xp: Any, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
    """A 3×3 `matrix` times (3, ...) planes, without BLAS, whose bits vary with its threads."""
    mixed = xp.empty_like(planes)
    for target, (first, second, third) in zip(mixed, matrix, strict=True):
        xp.multiply(planes[0], first, out=target)
        target += planes[1] * second
        target += planes[2] * third
    return mixed


def to_opponent(xp: Any, rgb: Array) -> Array:
    """Luminance and two chroma planes from float (3, ...) RGB."""
    return mix(xp, OPPONENT, rgb)


def from_opponent(xp: Any, planes: Array) -> Array:
    return mix(xp, list(zip(*OPPONENT, strict=True)), planes)


def opponent_sigma(xp: Any, sigma: Array) -> Array:
    """The noise of the opponent planes, from (3, ...) independent noise in R, G and B."""
    squares = [[weight**2 for weight in row] for row in OPPONENT]
    return xp.sqrt(mix(xp, squares, xp.square(sigma)))
