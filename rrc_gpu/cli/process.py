"""Settings for a process that only runs the command. A library call never makes them."""

import gc
import os
import sys

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # as in glibc's malloc.h


def is_own_process() -> bool:
    return "numpy" not in sys.modules


def prepare() -> None:
    # No product here is large, and BLAS's idle threads would spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing makes many objects, and no garbage


def keep_freed_memory() -> None:
    """Each step's arrays then reuse the last one's pages, which the system need not clear."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            for name, value in (_ARENA_MAX, 1), (_MMAP_MAX, 0), (_TRIM_THRESHOLD, 1 << 29):
                mallopt(name, value)
