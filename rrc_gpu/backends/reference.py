"""The NumPy back end: the readable statement of the maths, and the fallback."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .interface import BLOCK, RESIDUAL_BOX, TILE, Grid, Groups, GroupSpec, HostBackend
from .shrinkage import TINY, shrink_groups

FIXED_POINT = 2.0**24  # integer sums do not depend on the order of their terms


class Sums(NamedTuple):
    values: np.ndarray
    weights: np.ndarray


def dct_matrix() -> np.ndarray:
    """The orthonormal 8-point DCT-II, one frequency per row."""
    frequency, position = np.ogrid[:BLOCK, :BLOCK]
    basis = np.cos(np.pi * frequency * (2 * position + 1) / (2 * BLOCK))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def nearest_patches(
    guide: np.ndarray, row: int, column: int, spec: GroupSpec
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and mean squared distances of one reference's group, nearest first."""
    size, radius = spec.patch_size, spec.search_radius
    top, left = max(row - radius, 0), max(column - radius, 0)
    window = guide[top : row + radius + size, left : column + radius + size]
    candidates = sliding_window_view(
        window, (window.shape[0] - size + 1, window.shape[1] - size + 1)
    )
    difference = candidates - guide[row : row + size, column : column + size, None, None]
    distance = np.einsum("ijyx,ijyx->yx", difference, difference) / size**2
    distance[row - top, column - left] = -1
    order = np.argsort(distance, axis=None, kind="stable")[: spec.group_size]
    y, x = np.unravel_index(order, distance.shape)
    return (top + y) * guide.shape[1] + left + x, distance[y, x]


def nlm_weights(distances: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """Weights from sorted distances (..., m). The reference counts as the second nearest."""
    distances = distances.copy()
    distances[..., 0] = distances[..., 1] if distances.shape[-1] > 1 else 0
    weights = np.exp(-distances / bandwidth[..., None])
    return weights / (weights.sum(axis=-1, keepdims=True) + TINY)


def pixel_indices(positions: np.ndarray, patch_size: int, width: int) -> np.ndarray:
    """The flat index of every pixel of the patches at `positions`: (..., patch_size²)."""
    y, x = np.ogrid[:patch_size, :patch_size]
    return positions[..., None] + (y * width + x).ravel()


class NumpyBackend(HostBackend):
    name = "numpy"

    def band_size(self, planes: np.ndarray, spec: GroupSpec) -> int:
        return TILE * TILE

    def search(
        self, guide: np.ndarray, grid: Grid, bandwidth: np.ndarray, spec: GroupSpec
    ) -> Groups:
        positions = np.empty((*bandwidth.shape, spec.group_size), np.int32)
        distances = np.empty(positions.shape)
        for i, j in np.ndindex(*bandwidth.shape):
            positions[i, j], distances[i, j] = nearest_patches(
                guide, int(grid.rows[i]), int(grid.columns[j]), spec
            )
        return Groups(positions, nlm_weights(distances, bandwidth).astype(np.float32))

    def accumulator(self, planes: np.ndarray) -> Sums:
        return Sums(np.zeros(planes.shape, np.int64), np.zeros(planes.shape[1:], np.int64))

    def filter(
        self,
        planes: np.ndarray,
        grid: Grid,
        groups: Groups,
        sigma: np.ndarray,
        spec: GroupSpec,
        sums: Sums,
    ) -> None:
        indices = pixel_indices(groups.positions, spec.patch_size, planes.shape[2])
        window = np.outer(spec.window(), spec.window()).ravel() * FIXED_POINT
        terms = [np.broadcast_to(window, indices.shape)]
        for plane, noise, shrinkage in zip(planes, sigma, spec.shrinkage, strict=True):
            noisy = plane.ravel()[indices].astype(np.float64)
            terms.append(window * shrink_groups(np, noisy, groups.weights, noise, shrinkage, spec))
        integers = [np.rint(term).astype(np.int64).ravel() for term in terms]
        for total, term in zip((sums.weights, *sums.values), integers, strict=True):
            np.add.at(total.reshape(-1), indices.ravel(), term)

    def average(self, sums: Sums, spec: GroupSpec) -> np.ndarray:
        return np.divide(sums.values, sums.weights, out=np.empty(sums.values.shape, np.float32))

    def residual_power(
        self, planes: np.ndarray, noisy: np.ndarray, grid: Grid, patch_size: int
    ) -> np.ndarray:
        start = patch_size // 2 - RESIDUAL_BOX // 2
        columns = grid.columns[:, None] + start + np.arange(RESIDUAL_BOX)
        inside = (columns >= 0) & (columns < planes.shape[2])
        power = np.empty((len(planes), len(grid.rows), len(grid.columns)), np.float32)
        for i, row in enumerate(grid.rows):
            rows = slice(max(row + start, 0), row + start + RESIDUAL_BOX)
            profile = np.square(planes[:, rows] - noisy[:, rows], dtype=np.float64).mean(axis=1)
            power[:, i] = profile.take(columns, axis=1, mode="clip").mean(axis=2, where=inside)
        return power

    def project(
        self,
        plane: np.ndarray,
        levels: np.ndarray,
        table: np.ndarray,
        width: float,
        zero_width: float,
        soft: bool,
    ) -> np.ndarray:
        basis = dct_matrix()
        result = np.empty_like(plane)
        for i, row_levels in enumerate(levels):
            rows = slice(i * BLOCK, (i + 1) * BLOCK)
            blocks = plane[rows].reshape(BLOCK, -1, BLOCK).swapaxes(0, 1)
            centre = row_levels * table.astype(np.float64)
            half_width = table * np.where(row_levels == 0, zero_width, width)
            excess = (basis @ blocks @ basis.T - centre) / half_width
            kept = centre + half_width * (np.tanh(excess) if soft else np.clip(excess, -1, 1))
            result[rows] = (basis.T @ kept @ basis).swapaxes(0, 1).reshape(BLOCK, -1)
        return result


def open_backend(workers: int | None) -> NumpyBackend:
    return NumpyBackend()
