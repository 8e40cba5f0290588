"""The 8×8 block DCT, for any array module. Planes are (..., 8·h, 8·w), blocks (..., h, w, 8, 8)."""

from typing import Any

from ..backends.interface import BLOCK, Array
from ..backends.reference import dct_matrix

_BASIS = dct_matrix().astype("float32")


def split_blocks(plane: Array) -> Array:
    *batch, height, width = plane.shape
    return plane.reshape(*batch, height // BLOCK, BLOCK, width // BLOCK, BLOCK).swapaxes(-3, -2)


def block_dct(xp: Any, plane: Array) -> Array:
    basis = xp.asarray(_BASIS)
    return basis @ split_blocks(plane) @ basis.T


def block_idct(xp: Any, coefficients: Array) -> Array:
    basis = xp.asarray(_BASIS)
    *batch, rows, columns = coefficients.shape[:-2]
    blocks = (basis.T @ coefficients @ basis).swapaxes(-3, -2)
    return xp.ascontiguousarray(blocks).reshape(*batch, rows * BLOCK, columns * BLOCK)


def extended(xp: Any, plane: Array, height: int, width: int, top: int = 0, left: int = 0) -> Array:
    """`plane` (..., H, W) set at (top, left) of a height × width plane, its edges repeated.

    If that is `plane` itself, it is not copied.
    """
    if (height, width, top, left) == (*plane.shape[-2:], 0, 0):
        return plane
    rows = xp.clip(xp.arange(height) - top, 0, plane.shape[-2] - 1)
    columns = xp.clip(xp.arange(width) - left, 0, plane.shape[-1] - 1)
    return xp.take(xp.take(plane, rows, axis=-2), columns, axis=-1)
