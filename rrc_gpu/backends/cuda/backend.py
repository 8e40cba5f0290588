"""The host side of the CUDA back end: it allocates arrays and launches the kernels."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..interface import BLOCK, RESIDUAL_BOX, RULES, Array, Grid, Groups, GroupSpec, as_stack
from ..reference import FIXED_POINT, dct_matrix, pixel_indices
from . import launches
from .kernels import load_kernel
from .launches import Launch, divide_up
from .solvers import shrink_stack

_NULL = np.uint64(0)
# Blocks loop over their work. Enough of them even out the load; few keep a skipped launch cheap.
_BLOCKS_PER_PROCESSOR = 32
# Multiply-adds per processor in one launch, to stay far below a display's two-second watchdog.
_BAND_WORK = 400_000_000
_MAX_STACK = 2048  # groups in one cuSOLVER call, whose work space grows with them
_STACK_BYTES_PER_PIXEL = 48  # indices, groups, factors and temporaries
_MEMORY_SHARE = 4


class Sums(NamedTuple):
    values: Array
    """uint64 (C, [T], H, W): signed fixed-point sums in two's complement."""
    counts: Array
    """int32 ([T], H, W): the number of patches at each top-left corner, in each of their frames."""


class _Condition(threading.local):
    flag: Array = None


@cache
def _limits(cupy: Any, device: int) -> tuple[int, int]:
    """A device's processors, and the shared memory that one block may ask for."""
    attributes = cupy.cuda.Device(device).attributes
    shared = max(attributes["MaxSharedMemoryPerBlockOptin"], attributes["MaxSharedMemoryPerBlock"])
    return attributes["MultiProcessorCount"], shared


@lru_cache(maxsize=256)
def _fixed_point_window(spec: GroupSpec) -> np.ndarray:
    layer = (np.outer(spec.window(), spec.window()) * FIXED_POINT).astype(np.float32)
    return np.tile(layer, (spec.patch_depth, 1, 1))


class CudaBackend:
    """Runs on CuPy's current device, and queues its work on the current stream.

    With `waits`, each band is finished before the next is issued, so that progress is true and
    Ctrl-C is prompt. Without it, the fused solver never waits for the device.
    """

    name = "cuda"

    def __init__(self, cupy: Any, solver: str, waits: bool) -> None:
        self.xp = cupy
        self.solver = solver
        self.waits = waits
        self.device = cupy.cuda.runtime.getDevice()
        self.processors, self.shared_limit = _limits(cupy, self.device)
        self._condition = _Condition()

    def grid(self, rows: np.ndarray, columns: np.ndarray, frames: np.ndarray | None = None) -> Grid:
        axes = (rows, columns) if frames is None else (rows, columns, frames)
        return Grid(*(self.xp.asarray(axis, np.int32) for axis in axes))

    def band_size(self, planes: Array, spec: GroupSpec) -> int:
        pixels, patches = spec.pixels, spec.group_size
        scratch = 8 * patches + 4 * (len(planes) + 1)
        if self._fused_launch(spec):
            search = pixels * spec.candidates
            shrink = 8 * pixels * patches * min(pixels, patches)
            most = self.processors * _BAND_WORK // max(search, shrink, 100_000)
        else:
            scratch += pixels * patches * (_STACK_BYTES_PER_PIXEL + 4 * len(planes))
            most = _MAX_STACK
        return min(most, self._free_bytes() // (_MEMORY_SHARE * scratch))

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
        window = self.xp.asarray(_fixed_point_window(spec))
        targets = [
            (window, sums.values[c], _NULL if c else sums.counts) for c in range(len(planes))
        ]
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
        # Under a false condition the search found nothing, and cuSOLVER cannot be told to skip.
        elif self._condition.flag is None or self._condition.flag:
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
        window = self.xp.asarray(_fixed_point_window(spec))
        blocks = divide_up(sums.counts.size, launches.AVERAGE.threads)
        shape = as_stack(planes).shape
        self._launch(launches.AVERAGE, blocks, *sums, *shape, spec.patch_size, window, planes)
        return planes

    def residual_power(
        self, planes: Array, noisy: Array, grid: Grid, patch_size: int, patch_depth: int = 1
    ) -> Array:
        power = self.xp.empty((len(planes), *grid.shape), np.float32)
        for c in range(len(planes)):
            self._launch(
                launches.RESIDUAL_POWER,
                divide_up(power[c].size, launches.RESIDUAL_POWER.threads),
                *(self._input(planes[c]), self._input(noisy[c]), *planes.shape[-2:]),
                *(*self._grid_arguments(grid), patch_size, patch_depth, RESIDUAL_BOX, power[c]),
            )
        return power

    def project(
        self, plane: Array, levels: Array, table: Array, width: float, zero_width: float, soft: bool
    ) -> Array:
        result = self.xp.empty(plane.shape, np.float32)
        basis = self.xp.asarray(dct_matrix().astype(np.float32))
        blocks = plane.size // BLOCK**2
        self._launch(
            launches.PROJECT,
            blocks,
            *(self._input(plane), self._input(levels, np.int16), self._input(table), basis),
            *(plane.shape[1] // BLOCK, blocks, float(width), float(zero_width), bool(soft), result),
        )
        return result

    @contextmanager
    def only_if(self, condition: Array) -> Iterator[bool]:
        if self.waits or self.solver != "fused":
            yield bool(condition)
            return
        outer = self._condition.flag
        condition = self.xp.asarray(condition, np.bool_)
        self._condition.flag = condition if outer is None else outer & condition
        try:
            yield True
        finally:
            self._condition.flag = outer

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

    def _free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, max(limit - pool.used_bytes(), 0)) if limit else free)

    def _input(self, array: Array, dtype: type = np.float32) -> Array:
        """A kernel sees only a pointer, and would misread any other dtype or strides."""
        return self.xp.ascontiguousarray(array, dtype)

    def _grid_arguments(self, grid: Grid) -> tuple[Any, ...]:
        frames = _NULL if grid.frames is None else self._input(grid.frames, np.int32)
        rows, columns = self._input(grid.rows, np.int32), self._input(grid.columns, np.int32)
        return frames, rows, columns, len(rows), len(columns), math.prod(grid.shape)

    def _launch(self, launch: Launch, blocks: int, *arguments: Any) -> None:
        kernel = load_kernel(self.xp, self.device, launch.kernel, self.shared_limit)
        flag = self._condition.flag
        kernel(
            (min(blocks, _BLOCKS_PER_PROCESSOR * self.processors),),
            (launch.threads,),
            (_NULL if flag is None else flag, *map(_narrowed, arguments)),
            shared_mem=launch.shared_bytes,
        )


def _narrowed(argument: Any) -> Any:
    """Every scalar parameter is 32 bits wide, but CuPy would pass Python's numbers as 64."""
    if argument is _NULL:
        return argument
    if isinstance(argument, float):
        return np.float32(argument)
    return np.int32(argument) if isinstance(argument, int | np.integer | np.bool_) else argument
