"""The NumPy back end: the readable statement of the maths, and the fallback."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from . import pyramid, resampling
from .host import HostBackend
from .interface import (
    BLOCK,
    NEAR,
    RESIDUAL_BOX,
    TILE,
    Grid,
    Groups,
    GroupSpec,
    as_stack,
    frames_of,
)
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


def window_distances(
    guide: np.ndarray, patch: np.ndarray, centre: tuple[int, ...], radius: int
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and mean squared distances of the patches around `centre` in its frame."""
    (frame, row, column), (depth, size, _) = centre, patch.shape
    top, left = max(row - radius, 0), max(column - radius, 0)
    window = guide[frame : frame + depth, top : row + radius + size, left : column + radius + size]
    rows, columns = window.shape[1] - size + 1, window.shape[2] - size + 1
    difference = sliding_window_view(window, (rows, columns), (1, 2)) - patch[..., None, None]
    distance = np.einsum("tijyx,tijyx->yx", difference, difference) / patch.size
    y, x = np.ogrid[top : top + rows, left : left + columns]
    return ((frame * guide.shape[1] + y) * guide.shape[2] + x).ravel(), distance.ravel()


def nearest_patches(
    guide: np.ndarray, corner: tuple[int, int, int], spec: GroupSpec
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and distances of one reference's group in (T, H, W), nearest first.

    Ties go to its own frame, then to the later ones, then to the earlier ones, row by row.
    """
    (frame, row, column), size = corner, spec.patch_size
    patch = guide[frame : frame + spec.patch_depth, row : row + size, column : column + size]
    positions, distances = window_distances(guide, patch, corner, spec.search_radius)
    _, y, x = np.unravel_index(positions, guide.shape)
    away = np.hypot(y - row, x - column)
    distances = np.where(away, distances * (1 + spec.nearness * away / (away + NEAR)), -1)
    windows = [(positions, distances)]
    later = range(frame + 1, min(frame + spec.frame_radius, len(guide) - spec.patch_depth) + 1)
    earlier = range(frame - 1, max(frame - spec.frame_radius, 0) - 1, -1)
    for frames in (later, earlier):
        centre = row, column
        for other in frames:
            windows.append(window_distances(guide, patch, (other, *centre), spec.tracking_radius))
            positions, distances = windows[-1]
            centre = divmod(int(positions[distances.argmin()]) % guide[0].size, guide.shape[2])
    positions, distances = map(np.concatenate, zip(*windows, strict=True))
    order = np.argsort(distances, kind="stable")[: spec.group_size]
    return positions[order], distances[order]


def nlm_weights(distances: np.ndarray, bandwidth: np.ndarray) -> np.ndarray:
    """Weights from sorted distances (..., m). The reference counts as the second nearest."""
    distances = distances.copy()
    distances[..., 0] = distances[..., 1] if distances.shape[-1] > 1 else 0
    weights = np.exp(-distances / bandwidth[..., None])
    return weights / (weights.sum(axis=-1, keepdims=True) + TINY)


def pixel_indices(positions: np.ndarray, spec: GroupSpec, shape: tuple[int, ...]) -> np.ndarray:
    """The flat index of each pixel of the patches at `positions` in frames (..., H, W)."""
    t, y, x = np.ogrid[: spec.patch_depth, : spec.patch_size, : spec.patch_size]
    return positions[..., None] + ((t * shape[-2] + y) * shape[-1] + x).ravel()


class NumpyBackend(HostBackend):
    halve, merge = staticmethod(pyramid.halve), staticmethod(pyramid.merge)
    resample = staticmethod(resampling.resample)
    name = "numpy"

    def strip_size(self, planes: np.ndarray, spec: GroupSpec) -> int:
        return TILE * TILE

    def search(
        self, guide: np.ndarray, grid: Grid, bandwidth: np.ndarray, spec: GroupSpec
    ) -> Groups:
        positions = np.empty((*bandwidth.shape, spec.group_size), np.int32)
        distances = np.empty(positions.shape)
        stack = guide.reshape(-1, *guide.shape[-2:])
        corners = product(frames_of(grid).tolist(), grid.rows.tolist(), grid.columns.tolist())
        for index, corner in zip(np.ndindex(*grid.shape), corners, strict=True):
            positions[index], distances[index] = nearest_patches(stack, corner, spec)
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
        indices = pixel_indices(groups.positions, spec, planes.shape)
        window = (
            np.tile(np.outer(spec.window(), spec.window()).ravel(), spec.patch_depth) * FIXED_POINT
        )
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
        self,
        planes: np.ndarray,
        noisy: np.ndarray,
        grid: Grid,
        patch_size: int,
        patch_depth: int = 1,
    ) -> np.ndarray:
        start = patch_size // 2 - RESIDUAL_BOX // 2
        columns = grid.columns[:, None] + start + np.arange(RESIDUAL_BOX)
        inside = (columns >= 0) & (columns < planes.shape[-1])
        power = np.empty((len(planes), *grid.shape), np.float32)
        for (f, frame), (i, row) in product(enumerate(frames_of(grid)), enumerate(grid.rows)):
            rows = slice(max(row + start, 0), row + start + RESIDUAL_BOX)
            box = np.s_[:, frame : frame + patch_depth, rows]
            squares = np.square(as_stack(planes)[box] - as_stack(noisy)[box], dtype=np.float64)
            profile = squares.mean(axis=(1, 2)).take(columns, axis=1, mode="clip")
            as_stack(power)[:, f, i] = profile.mean(axis=2, where=inside)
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


HOST = NumpyBackend()
"""For the small samples that are examined on the host, whatever restores the picture."""


def open_backend(workers: int | None) -> NumpyBackend:
    return NumpyBackend()
