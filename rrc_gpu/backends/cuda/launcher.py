"""Launches kernels on one device, with arguments that they cannot misread."""

import threading
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..interface import Array
from .kernels import load_kernel
from .launches import Launch

NULL = np.uint64(0)
MEMORY_SHARE = 4
_BLOCKS_PER_PROCESSOR = 32  # blocks loop over their work, and enough of them even out the load


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self.xp = cupy
        self.device = cupy.cuda.runtime.getDevice()
        self.processors, self.shared_limit = _limits(cupy, self.device)

    def _free_bytes(self) -> int:
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        limit = pool.get_limit()
        return int(min(free, max(limit - pool.used_bytes(), 0)) if limit else free)

    def _input(self, array: Array, dtype: type = np.float32) -> Array:
        """A kernel sees only a pointer, and would misread any other dtype or strides."""
        ready = array.dtype == dtype and array.flags.c_contiguous
        return array if ready else self.xp.ascontiguousarray(array, dtype)

    def _constant(self, values: Any, dtype: type) -> Array:
        """A small host array on the device, where it stays for the next pass and the next call."""
        values = np.asarray(values, dtype)
        # Only its own queue is sure to find an upload finished, and each thread may have one.
        queue = self.device, self.xp.cuda.get_current_stream().ptr, threading.get_ident()
        return _uploaded(self.xp, queue, values.tobytes(), values.shape, dtype)

    def _launch(self, launch: Launch, blocks: int, *arguments: Any) -> None:
        kernel = load_kernel(self.xp, self.device, launch.kernel, self.shared_limit)
        kernel(
            (min(blocks, _BLOCKS_PER_PROCESSOR * self.processors),),
            (launch.threads,),
            tuple(map(_narrowed, arguments)),
            shared_mem=launch.shared_bytes,
        )


@cache
def _limits(cupy: Any, device: int) -> tuple[int, int]:
    """A device's processors, and the shared memory that one block may ask for."""
    attributes = cupy.cuda.Device(device).attributes
    shared = max(attributes["MaxSharedMemoryPerBlockOptin"], attributes["MaxSharedMemoryPerBlock"])
    return attributes["MultiProcessorCount"], shared


@lru_cache(maxsize=256)
def _uploaded(cupy: Any, _queue: Any, data: bytes, shape: tuple[int, ...], dtype: type) -> Array:
    return cupy.asarray(np.frombuffer(data, dtype).reshape(shape).copy())


def _narrowed(argument: Any) -> Any:
    """Every scalar parameter is 32 bits wide, but CuPy would pass Python's numbers as 64."""
    if argument is NULL:
        return argument
    if isinstance(argument, float):
        return np.float32(argument)
    return np.int32(argument) if isinstance(argument, int | np.integer | np.bool_) else argument
