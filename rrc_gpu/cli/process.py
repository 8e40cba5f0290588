"""Settings for a process that only runs the command. A library call never makes them."""

import gc
import os
import sys

from ..jobs.memory import keep_freed_memory


def is_own_process() -> bool:
    return "numpy" not in sys.modules


def prepare() -> None:
    # No product here is large, and BLAS's idle threads would spin on the cores that we need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # importing makes many objects, and no garbage
    keep_freed_memory()
