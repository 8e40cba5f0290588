"""The block size and the shared memory of each kernel's launch."""

from typing import NamedTuple

from ..interface import BLOCK, GroupSpec

_RUN = 8  # kRun in search.cu
_SPARE_ROWS = 16  # kSpareRows in filter.cu
_CANDIDATES_AT_ONCE = 4096
_ROW_QUADS = 8  # kRowQuads in tridiagonal.cuh
_MOST_FILTER_THREADS = 512
_WARP = 32


class Launch(NamedTuple):
    kernel: str
    threads: int
    shared_bytes: int = 0


SCATTER = Launch("scatter", 256)
AVERAGE = Launch("average", 256)
RESIDUAL_POWER = Launch("residual_power", 256)
PROJECT = Launch("project", BLOCK**2, 4 * 4 * BLOCK**2)


def divide_up(value: int, divisor: int) -> int:
    return -(-value // divisor)


def _arena_bytes(*words: int) -> int:
    """What `SharedArena` uses for pieces of these many 4-byte words."""
    return sum(16 * divide_up(count, 4) for count in words)


def _tracked_candidates(spec: GroupSpec) -> int:
    return spec.candidates - (2 * spec.search_radius + 1) ** 2


def strip_rows(spec: GroupSpec) -> int:
    """How many rows of its window the search holds at once, beside the whole track."""
    side = 2 * spec.search_radius + 1
    return min(side, (_CANDIDATES_AT_ONCE - _tracked_candidates(spec)) // side)


def search_launch(spec: GroupSpec) -> Launch:
    """The shared memory is under 64 KiB for every spec, so the search fits every device."""
    size, patches = spec.patch_size, spec.group_size
    side, rows = 2 * spec.search_radius + 1, strip_rows(spec)
    candidates = rows * side + _tracked_candidates(spec)
    threads = 128 if candidates <= 1024 and patches <= 64 else 256
    window = (divide_up(rows, _RUN) * _RUN + size - 1) * (side + size - 1)
    finalists = patches * (divide_up(candidates, threads) + 1)
    pieces = (2 * patches, patches, spec.pixels, 1, 2 * spec.frame_radius, candidates)
    shared = _arena_bytes(*pieces, max(window, 2 * finalists))
    joined = "true" if spec.patch_depth > 1 or spec.frame_radius else "false"
    return Launch(f"search<{size}, {joined}>", threads, shared)


def filter_launch(spec: GroupSpec, shared_limit: int) -> Launch | None:
    """The fused solver's launch, or None if a group does not fit in `shared_limit` bytes."""
    pixels, patches = spec.pixels, spec.group_size
    size = min(pixels, patches)
    quads = divide_up(size, 4)
    pitch = 4 * (quads | 1)
    matrices = (4 * quads * pitch, (size // 4 * 4 + _SPARE_ROWS) * pitch)
    shared = _arena_bytes(*matrices, *[size] * 6, patches, patches, pixels, pixels)
    lanes_per_row = 1 << ((quads - 1) // _ROW_QUADS).bit_length()
    threads = _WARP * divide_up(size * lanes_per_row, _WARP)
    if threads > _MOST_FILTER_THREADS or shared > shared_limit:
        return None
    return Launch("filter", threads, shared)
