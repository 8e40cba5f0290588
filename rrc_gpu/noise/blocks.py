"""Cuts square blocks from a sample, and takes their DCT in two checkerboard halves.

Coefficients of unlike parity are uncorrelated in any stationary noise. So one half can rank the
blocks by flatness while the other measures them, and no block is chosen for its lucky noise.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

_GOLDEN = (5**0.5 - 1) / 2
_BATCH = 64  # BLAS starts no threads for a product this small, so its bits do not depend on them


class Lattice(NamedTuple):
    """The top-left corners of blocks: every row with every column, in every frame."""

    rows: np.ndarray
    columns: np.ndarray
    size: int

    def cut(self, planes: np.ndarray) -> np.ndarray:
        """(C, T, h, w) planes as (C, blocks, size²) pixels."""
        channels, frames, height, width = planes.shape
        starts = np.add.outer(np.arange(channels * frames) * height, self.rows)[..., None] * width
        starts = (starts + self.columns)[..., None] + np.arange(self.size) * width
        # A block's line is copied as one item, which is much quicker than pixel by pixel.
        flat = np.ascontiguousarray(planes).reshape(-1)
        line = f"V{self.size * flat.itemsize}"
        lines = np.ndarray(len(flat) - self.size + 1, line, flat, strides=flat.strides)
        return lines[starts].view(flat.dtype).reshape(channels, -1, self.size**2)

    def read(self, grid: np.ndarray, frames: int) -> np.ndarray:
        """Each block's value in a coarse `grid` that covers the frame."""
        rows, columns = (
            (2 * np.arange(len(axis)) + 1) * cells // (2 * len(axis))
            for axis, cells in zip((self.rows, self.columns), grid.shape, strict=True)
        )
        return np.tile(grid[rows[:, None], columns].ravel(), frames)


def lattice(shape: tuple[int, ...], size: int, count: int, run: int | None) -> Lattice:
    """About `count` blocks, evenly spread. A side of 32 runs may join runs that lay far apart."""
    spans = [side - size for side in shape]
    closest = size // 2 if min(shape) > 8 * size else size // 4
    spacing = max(math.sqrt(math.prod(shape) / count), math.prod(shape) / count / min(shape))
    axes = []
    for side, span in zip(shape, spans, strict=True):
        steps = np.arange(max(int(span / max(spacing, closest)) + 1, 0) if span >= 0 else 0)
        gap = span / max(len(steps) - 1, 1)
        # The jitter meets a JPEG's grid, or a mosaic's, in every phase.
        jitter = (steps * _GOLDEN % 1 - 0.5) * min(gap, size)
        starts = np.rint(steps * gap + jitter).astype(np.intp).clip(0, max(span, 0))
        if run and side == 32 * run:
            starts -= np.maximum(starts % run + size - run, 0)
        axes.append(starts)
    return Lattice(axes[0], axes[1], size)


@cache
def frequencies(size: int) -> np.ndarray:
    """(2 halves, size²/2, 2): the vertical and horizontal index of each coefficient."""
    pairs = np.stack(np.divmod(np.arange(size**2), size), axis=1)
    return np.stack([pairs[pairs.sum(axis=1) % 2 == half] for half in (0, 1)])


@cache
def _basis(size: int) -> np.ndarray:
    index, position = np.ogrid[:size, :size]
    line = np.cos(np.pi * index * (2 * position + 1) / (2 * size))
    line /= np.linalg.norm(line, axis=1, keepdims=True)
    down, across = np.moveaxis(frequencies(size), -1, 0)
    basis = np.einsum("hki,hkj->hijk", line[down], line[across])
    return basis.reshape(2, size**2, -1).astype(np.float32)


def transform(pixels: np.ndarray) -> np.ndarray:
    """(C, N, size²) pixels as (C, 2, N, size²/2) coefficients. The first is size × the mean."""
    return product(pixels[:, None], _basis(math.isqrt(pixels.shape[-1])))


def product(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`rows @ matrices` for (..., N, k) and (..., k, m), in batches that stay on one thread."""
    count, whole = rows.shape[-2], rows.shape[-2] // _BATCH * _BATCH
    leading = np.broadcast_shapes(rows.shape[:-2], matrices.shape[:-2])
    result = np.empty((*leading, count, matrices.shape[-1]), np.float32)
    batches = rows[..., :whole, :].reshape(*rows.shape[:-2], -1, _BATCH, rows.shape[-1])
    head = result[..., :whole, :].reshape(*leading, -1, _BATCH, matrices.shape[-1])
    np.matmul(batches, matrices[..., None, :, :], out=head)
    np.matmul(rows[..., whole:, :], matrices, out=result[..., whole:, :])
    return result
