"""The orthonormal opponent colour space, in which white noise stays white."""

from collections.abc import Sequence
from typing import Any

from ..backends.interface import Array

OPPONENT = (
    (3**-0.5, 3**-0.5, 3**-0.5),
    (2**-0.5, 0.0, -(2**-0.5)),
    (6**-0.5, -2 * 6**-0.5, 6**-0.5),
)


def mix(xp: Any, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
    """A square `matrix` times (C, ...) planes, without BLAS, whose bits vary with its threads."""
    mixed = xp.empty_like(planes)
    for target, row in zip(mixed, matrix, strict=True):
        xp.multiply(planes[0], row[0], out=target)
        for plane, weight in zip(planes[1:], row[1:], strict=True):
            if weight:
                target += plane * weight
    return mixed


def to_opponent(xp: Any, rgb: Array) -> Array:
    """Luminance and two chroma planes from float (3, ...) RGB."""
    return mix(xp, OPPONENT, rgb)
