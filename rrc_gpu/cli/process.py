"""Settings for a process that only runs the command. A library call never makes them."""

import gc
import os
import sys

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # as in glibc's malloc.h
_HUGE, _POPULATE = 14, 23  # as in Linux's mman.h
_HUGE_PAGE, _KEPT = 1 << 21, 1 << 29
_BYTES_PER_SAMPLE = 14  # less than any operation takes
_keeps_memory = False


def is_own_process() -> bool:
    return "numpy" not in sys.modules


def prepare() -> None:
    # No product here is large, and BLAS's idle threads would spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing makes many objects, and no garbage


def keep_freed_memory() -> None:
    """Each step's arrays then reuse the last one's pages, which the system need not clear."""
    global _keeps_memory
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for name, value in (_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, _KEPT):
                mallopt(name, value)
            _keeps_memory = True


def reserve_memory(samples: int) -> None:
    """Have the system clear the pages that the passes will need, while a core is idle."""
    if not _keeps_memory:
        return
    import ctypes

    libc, size = ctypes.CDLL(None), min(samples * _BYTES_PER_SAMPLE, _KEPT // 2)
    libc.malloc.restype = ctypes.c_void_p
    start = libc.malloc(ctypes.c_size_t(size)) or 0
    libc.free(ctypes.c_void_p(start))  # neither advice changes what the memory holds by then
    for page in range(start + -start % _HUGE_PAGE, start + size - _HUGE_PAGE, _HUGE_PAGE):
        for advice in _HUGE, _POPULATE:
            libc.madvise(ctypes.c_void_p(page), ctypes.c_size_t(_HUGE_PAGE), advice)
