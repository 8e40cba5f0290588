"""The orthonormal opponent colour space, in which white noise stays white."""

from typing import Any

from ..backends.interface import Array
from ..backends.values import mix

OPPONENT = (
    (3**-0.5, 3**-0.5, 3**-0.5),
    (2**-0.5, 0.0, -(2**-0.5)),
    (6**-0.5, -2 * 6**-0.5, 6**-0.5),
)


def to_opponent(xp: Any, rgb: Array) -> Array:
    """Luminance and two chroma planes from float (3, ...) RGB."""
    return mix(xp, OPPONENT, rgb)
