"""The native back end: allocates the arrays that the core in `kernels/cpu` fills."""

import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np

from ..errors import BackendUnavailableError
from .cores import usable_cores
from .formulas import record
from .host import HostBackend
from .interface import (
    Formula,
    Grid,
    Groups,
    GroupSpec,
    MergeSpec,
    Operand,
    Taps,
    as_stack,
    frames_of,
    halved_shape,
)
from .reference import HOST, dct_matrix

# Multiply-adds per thread between two checks for Ctrl-C: a tenth of a second or so.
_STRIP_WORK = 1_500_000_000
_FRAME_WORK = 200_000  # each frame in reach adds to a tile's private sums, so strips are shorter
_MAX_STRIP = 1 << 17
_MOST_WORKERS = 1024
_MERGE_LAYERS = 6  # kMergeLayers in core.h
_EXACT = tuple(map(np.dtype, ("f4", "u1", "u2", "i2")))
_CORE = "rrc_gpu._native"


def _native() -> ModuleType:
    try:
        if _CORE not in sys.modules and not find_spec(_CORE):
            _borrow_installed_core()
        return import_module(_CORE)
    except ImportError as error:
        cause = "was not built" if isinstance(error, ModuleNotFoundError) else f"failed ({error})"
        raise BackendUnavailableError(
            f"the native CPU core {cause}; install GCC or Clang and Python's headers, "
            "then install rrc-gpu again"
        ) from None


def _borrow_installed_core() -> None:
    """Python that starts in a clone imports its sources, while pip put the core elsewhere."""
    package = sys.modules["rrc_gpu"]
    clone = Path(package.__path__[0]).parent
    sources = list(clone.glob("kernels/cpu/*"))
    if not sources:
        return
    spec = PathFinder.find_spec(_CORE, [str(Path(entry, "rrc_gpu")) for entry in sys.path])
    built = Path(spec.origin) if spec and spec.origin else None
    if built is None or built.stat().st_mtime < max(path.stat().st_mtime for path in sources):
        raise BackendUnavailableError(
            f"rrc_gpu was imported from the sources in {clone}, and no native CPU core has been "
            "built from them as they are; run pip install . there, with GCC or Clang installed"
        )
    package.__path__.append(str(built.parent))


@cache
def _keep_freed_pages() -> None:
    """Spare small frames their page faults, which cost `draft` a seventh of its time.

    glibc hands free memory back to the system once it exceeds twice the largest block freed so far.
    """
    np.empty(16 << 20, np.uint8)


def host_backend() -> HostBackend:
    """The core on one thread or else NumPy, for steps whose result is the same on both."""
    try:
        return CpuBackend(1)
    except BackendUnavailableError:
        return HOST


def cpu_targets() -> tuple[str, ...]:
    """The instruction sets that the core can use on this processor, fastest first."""
    return tuple(_native().targets())


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, workers: int | None = None, target: str | None = None) -> None:
        self.target = target or cpu_targets()[0]
        self.workers = min(int(workers or usable_cores()), _MOST_WORKERS)
        self.core = _native().Core(self.target, self.workers)
        _keep_freed_pages()

    def strip_size(self, planes: np.ndarray, spec: GroupSpec) -> int:
        pixels, patches = spec.pixels, spec.group_size
        search = pixels * spec.candidates
        shrink = 2 * pixels * (patches + spec.reference_columns) * min(pixels, patches)
        overhead = 2000 * patches + _FRAME_WORK * spec.frame_radius
        work = search + len(planes) * (shrink + overhead)
        return min(self.workers * _STRIP_WORK // work, _MAX_STRIP)

    def search(
        self, guide: np.ndarray, grid: Grid, bandwidth: np.ndarray, spec: GroupSpec
    ) -> Groups:
        shape = (*bandwidth.shape, spec.group_size)
        groups = Groups(np.empty(shape, np.int32), np.empty(shape, np.float32))
        self.core.search(as_stack(guide[None]), *_axes(grid), bandwidth, spec, *groups)
        return groups

    def accumulator(self, planes: np.ndarray) -> np.ndarray:
        """A sum per plane, then a count of patches at their top-left corner in each frame."""
        return np.zeros((len(planes) + 1, *planes.shape[1:]), np.float32)

    def filter(
        self,
        planes: np.ndarray,
        grid: Grid,
        groups: Groups,
        sigma: np.ndarray,
        spec: GroupSpec,
        sums: np.ndarray,
    ) -> None:
        planes, sums = as_stack(planes), as_stack(sums)
        self.core.filter(planes, *_axes(grid), *groups, sigma, spec, spec.window(), sums)

    def average(self, sums: np.ndarray, spec: GroupSpec) -> np.ndarray:
        self.core.average(as_stack(sums), spec.window())
        sums.resize((len(sums) - 1, *sums.shape[1:]), refcheck=False)  # this frees the counts
        return sums

    def residual_power(
        self,
        planes: np.ndarray,
        noisy: np.ndarray,
        grid: Grid,
        patch_size: int,
        patch_depth: int = 1,
    ) -> np.ndarray:
        power = np.empty((len(planes), *grid.shape), np.float32)
        planes, noisy = as_stack(planes), as_stack(noisy)
        self.core.residual_power(planes, noisy, *_axes(grid), patch_size, patch_depth, power)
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
        result = np.empty(plane.shape, np.float32)
        basis = dct_matrix().astype(np.float32)
        self.core.project(plane, levels, table, basis, width, zero_width, bool(soft), result)
        return result

    def halve(self, planes: np.ndarray) -> np.ndarray:
        halved = np.empty(halved_shape(planes.shape), np.float32)
        self.core.halve(as_stack(planes), halved)
        return halved

    def merge(
        self, fine: np.ndarray, coarse: np.ndarray, sigma: np.ndarray, spec: MergeSpec
    ) -> None:
        work = np.empty((_MERGE_LAYERS, *coarse.shape[-2:]), np.float32)
        self.core.merge(as_stack(coarse), as_stack(sigma), *spec, work, as_stack(fine))

    def resample(
        self, planes: np.ndarray, down: Taps, across: Taps, size: Sequence[int]
    ) -> np.ndarray:
        result = np.empty((*planes.shape[:-2], *size), np.float32)
        if result.size:
            layers = np.ascontiguousarray(planes, np.float32).reshape(1, -1, *planes.shape[-2:])
            filters = (
                x
                for t in (down, across)
                for x in (np.array(t.weights, np.float32), t.first, t.step)
            )
            self.core.resample(layers, *filters, result.reshape(1, -1, *size))
        return result

    def mix(self, matrix: Sequence[Sequence[float]], planes: np.ndarray) -> np.ndarray:
        mixed = np.empty(planes.shape, np.float32)
        layers = as_stack(np.ascontiguousarray(planes, np.float32))
        self.core.mix(layers, np.array(matrix, np.float32), mixed)
        return mixed

    def compute(self, formula: Formula, operands: Sequence[Operand], out: np.ndarray) -> None:
        if out.dtype == bool:  # NumPy's bytes are quicker than floats
            return super().compute(formula, operands, out)
        arrays = [each.view(np.uint8) if each.dtype == bool else each for each, _ in operands]
        self.core.compute(*record(formula, len(arrays)), arrays, [o.cell for o in operands], out)

    def blank_pixels(self, planes: np.ndarray, run: int) -> np.ndarray | None:
        """As `noise.blank.blank_pixels`, if float32 holds these (C, H, W) planes."""
        if (
            planes.ndim != 3
            or planes.dtype not in _EXACT
            or not (planes.flags.aligned and planes.size)
        ):
            return None
        marks = np.empty(planes.shape[1:], np.uint8)
        self.core.mark_blank(planes[:, None], run, marks)
        return marks.view(bool)


def _axes(grid: Grid) -> tuple[np.ndarray, ...]:
    return frames_of(grid), grid.rows, grid.columns


def open_backend(workers: int | None) -> CpuBackend:
    return CpuBackend(workers)
