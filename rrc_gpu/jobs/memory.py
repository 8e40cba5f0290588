"""Spares the command's own process the clearing of fresh pages, where glibc allows."""

import sys
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # as in glibc's malloc.h
_MADV_HUGEPAGE = 14  # as in Linux's mman.h
_HUGE_PAGE, _KEPT, _LARGE_ARRAY = 1 << 21, 1 << 29, 1 << 25
_BYTES_PER_SAMPLE = 14  # less than any operation takes
_libc: Any = None
"""Set for as long as freed memory is kept."""


def keep_freed_memory() -> None:
    """Each step's arrays then reuse the last one's pages."""
    global _libc
    if sys.platform == "linux":
        import ctypes

        if hasattr(libc := ctypes.CDLL(None), "mallopt"):
            for name, value in (_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, _KEPT):
                libc.mallopt(name, value)
            _libc = libc


def expect_frame(samples: int) -> None:
    """From the first large frame on, large arrays go back, or gaps add a fifth to the peak."""
    global _libc
    if not (libc := _libc):
        return
    if (size := samples * _BYTES_PER_SAMPLE) <= _KEPT:
        _ask_for_huge_pages(libc, size)
        return
    _libc = None
    limits = (_MMAP_MAX, 1 << 16), (_MMAP_THRESHOLD, _LARGE_ARRAY)
    for name, value in (*limits, (_TRIM_THRESHOLD, _LARGE_ARRAY)):
        libc.mallopt(name, value)


def _ask_for_huge_pages(libc: Any, size: int) -> None:
    """For the stretch of the heap that the frame's arrays will take."""
    import ctypes

    libc.malloc.restype = ctypes.c_void_p
    start = libc.malloc(ctypes.c_size_t(size)) or 0
    if (pages := size // _HUGE_PAGE - 1) > 0:
        first = ctypes.c_void_p(start + -start % _HUGE_PAGE)
        libc.madvise(first, ctypes.c_size_t(pages * _HUGE_PAGE), _MADV_HUGEPAGE)
    libc.free(ctypes.c_void_p(start))
