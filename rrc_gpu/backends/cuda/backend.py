"""The host side of the CUDA back end: it allocates arrays and launches the kernels."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..interface import BLOCK, RESIDUAL_BOX, RULES, Array, Grid, Groups, GroupSpec, as_stack
from ..reference import FIXED_POINT, dct_matrix, pixel_indices
from . import launches
from .elementwise import ElementwiseSteps
from .launcher import MEMORY_SHARE, NULL
from .launches import Launch, divide_up
from .solvers import shrink_stack

# Multiply-adds per processor in one launch, to stay far below a display's two-second watchdog.
_STRIP_WORK = 400_000_000
_MAX_STACK = 2048  # groups in one cuSOLVER call, whose work space grows with them
_STACK_BYTES_PER_PIXEL = 48  # indices, groups, factors and temporaries


class Sums(NamedTuple):
    values: Array
    """uint64 (C, [T], H, W): signed fixed-point sums in two's complement."""
    counts: Array
    """int32 ([T], H, W): the number of patches at each top-left corner, in each of their frames."""


@lru_cache(maxsize=256)
def _fixed_point_window(spec: GroupSpec) -> np.ndarray:
    layer = (np.outer(spec.window(), spec.window()) * FIXED_POINT).astype(np.float32)
    return np.tile(layer, (spec.patch_depth, 1, 1))


class CudaBackend(ElementwiseSteps):
    """Runs on CuPy's current device, and queues its work on the current stream.

    With `waits`, each strip is finished before the next is issued, so that progress is true and
    Ctrl-C is prompt. Without it, the fused solver never waits for the device.
    """

    name = "cuda"

    def __init__(self, cupy: Any, solver: str, waits: bool) -> None:
        super().__init__(cupy)
        self.solver = solver
        self.waits = waits

    def grid(self, rows: np.ndarray, columns: np.ndarray, frames: np.ndarray | None = None) -> Grid:
        axes = (rows, columns) if frames is None else (rows, columns, frames)
        return Grid(*(self._constant(axis, np.int32) for axis in axes))

    def strip_size(self, planes: Array, spec: GroupSpec) -> int:
        pixels, patches = spec.pixels, spec.group_size
        scratch = 8 * patches + 4 * (len(planes) + 1)
        if self._fused_launch(spec):
            search = pixels * spec.candidates
            shrink = 8 * pixels * patches * min(pixels, patches)
            most = self.processors * _STRIP_WORK // max(search, shrink, 100_000)
        else:
            scratch += pixels * patches * (_STACK_BYTES_PER_PIXEL + 4 * len(planes))
            most = _MAX_STACK
        return min(most, self._free_bytes() // (MEMORY_SHARE * scratch))

    def search(self, guide: Array, grid: Grid, bandwidth: Array, spec: GroupSpec) -> Groups:
        xp, shape = self.xp, (*bandwidth.shape, spec.group_size)
        groups = Groups(xp.empty(shape, np.int32), xp.empty(shape, np.float32))
        self._launch(
            launches.search_launch(spec),
            bandwidth.size,
            *(self._input(guide), *(1, *guide.shape)[-3:], *self._grid_arguments(grid)),
            *(self._input(bandwidth), spec.patch_depth, spec.search_radius, spec.frame_radius),
            *(spec.tracking_radius, spec.group_size, launches.strip_rows(spec)),
            *(float(spec.nearness), spec.has_reference, *groups),
        )
        return groups

    def accumulator(self, planes: Array) -> Sums:
        xp = self.xp
        return Sums(xp.zeros(planes.shape, np.uint64), xp.zeros(planes.shape[1:], np.int32))

    def filter(
        self, planes: Array, grid: Grid, groups: Groups, sigma: Array, spec: GroupSpec, sums: Sums
    ) -> None:
        # Everything is allocated before the first launch, so running out leaves `sums` alone.
        planes, sigma = self._input(planes), self._input(sigma)
        groups = Groups(self._input(groups.positions, np.int32), self._input(groups.weights))
        window = self._constant(_fixed_point_window(spec), np.float32)
        targets = [(window, sums.values[c], NULL if c else sums.counts) for c in range(len(planes))]
        if launch := self._fused_launch(spec):
            for c, target in enumerate(targets):
                self._launch(
                    launch,
                    sigma[c].size,
                    *(planes[c], *planes.shape[-2:], *groups, sigma[c], sigma[c].size),
                    *(spec.patch_size, spec.patch_depth, spec.group_size, RULES.index(spec.rule)),
                    *(float(spec.shrinkage[c]), spec.reference_columns, float(spec.reference_gain)),
                    *(spec.centred, *target),
                )
        else:
            restored = self._shrink_stacks(planes, groups, sigma, spec)
            for patches, target in zip(restored, targets, strict=True):
                self._launch(
                    launches.SCATTER,
                    divide_up(patches.size, launches.SCATTER.threads),
                    *(patches, groups.positions, groups.positions.size),
                    *(spec.patch_size, spec.patch_depth, *planes.shape[-2:], *target),
                )
        if self.waits:
            self.xp.cuda.get_current_stream().synchronize()

    def average(self, sums: Sums, spec: GroupSpec) -> Array:
        planes = self.xp.empty(sums.values.shape, np.float32)
        window = self._constant(_fixed_point_window(spec), np.float32)
        blocks = divide_up(sums.counts.size, launches.AVERAGE.threads)
        shape = as_stack(planes).shape
        self._launch(launches.AVERAGE, blocks, *sums, *shape, spec.patch_size, window, planes)
        return planes

    def residual_power(
        self, planes: Array, noisy: Array, grid: Grid, patch_size: int, patch_depth: int = 1
    ) -> Array:
        power = self.xp.empty((len(planes), *grid.shape), np.float32)
        self._launch(
            launches.RESIDUAL_POWER,
            divide_up(power.size, launches.RESIDUAL_POWER.threads),
            *(self._input(planes), self._input(noisy), *as_stack(planes).shape),
            *(*self._grid_arguments(grid), patch_size, patch_depth, RESIDUAL_BOX, power),
        )
        return power

    def project(
        self, plane: Array, levels: Array, table: Array, width: float, zero_width: float, soft: bool
    ) -> Array:
        result = self.xp.empty(plane.shape, np.float32)
        basis = self._constant(dct_matrix(), np.float32)
        blocks = plane.size // BLOCK**2
        self._launch(
            launches.PROJECT,
            blocks,
            *(self._input(plane), self._input(levels, np.int16), self._input(table), basis),
            *(plane.shape[1] // BLOCK, blocks, float(width), float(zero_width), bool(soft), result),
        )
        return result

    def _fused_launch(self, spec: GroupSpec) -> Launch | None:
        return launches.filter_launch(spec, self.shared_limit) if self.solver == "fused" else None

    def _shrink_stacks(
        self, planes: Array, groups: Groups, sigma: Array, spec: GroupSpec
    ) -> list[Array]:
        xp = self.xp
        offsets = xp.asarray(pixel_indices(np.zeros((), int), spec, planes.shape))
        indices = groups.positions.reshape(-1, spec.group_size, 1) + offsets
        weights = groups.weights.reshape(-1, spec.group_size)
        return [
            self._input(
                shrink_stack(xp, self.solver, plane.take(indices), weights, noise.ravel(), c, spec)
            )
            for plane, noise, c in zip(planes, sigma, spec.shrinkage, strict=True)
        ]

    def _grid_arguments(self, grid: Grid) -> tuple[Any, ...]:
        frames = NULL if grid.frames is None else self._input(grid.frames, np.int32)
        rows, columns = self._input(grid.rows, np.int32), self._input(grid.columns, np.int32)
        return frames, rows, columns, len(rows), len(columns), math.prod(grid.shape)
