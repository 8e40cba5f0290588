"""The device's state: its model, its memory, its counters and its sticky error."""

import atexit
import ctypes
import json
import mmap
import os
import sys
import threading
from bisect import bisect_right, insort
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

INVALID_VALUE, OUT_OF_MEMORY, NOT_INITIALISED, NO_DEVICE, INVALID_DEVICE = 1, 2, 3, 100, 101
INVALID_HANDLE = 400
_BASE, _SPAN = 0xD0 << 48, 1 << 38  # as in machine.h
_GAP = 1 << 16  # of dead addresses after each allocation


class Model(NamedTuple):
    name: str
    capability: tuple[int, int]
    processors: int
    memory: int
    threads_per_processor: int
    shared_opt_in: int


MODEL = {
    "t4": Model("Software Tesla T4", (7, 5), 40, 15 << 30, 1024, 64 << 10),
    "rtx3060": Model("Software GeForce RTX 3060", (8, 6), 28, 12 << 30, 1536, 99 << 10),
}[os.environ.get("SOFTGPU_MODEL", "t4")]
ORDERS = ("forward", "reverse", "shuffle")  # of blocks, warps and lanes, as machine.c numbers them
SHARED_DEFAULT = 48 << 10
MAX_THREADS, MAX_BLOCK, MAX_GRID = 1024, (1024, 1024, 64), (2**31 - 1, 65535, 65535)


class CudaError(Exception):
    """The driver and the runtime use the same numbers for the errors raised here."""

    def __init__(self, status: int, reason: str = "") -> None:
        super().__init__(reason)
        self.status = status


def complain(text: str) -> None:
    print(f"softgpu: {text}", file=sys.stderr, flush=True)


native = ctypes.CDLL("libsoftgpu.so")
native.power_on.restype = ctypes.c_size_t
native.set_live.argtypes = ctypes.c_uint64, ctypes.c_uint64, ctypes.c_int


class Device:
    """Work is done when it is issued. Callers hold `lock`."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.counts: Counter[str] = Counter()
        self.nvrtc_seconds = 0.0
        self.error = self.used = self.peak = 0
        self.order = os.environ.get("SOFTGPU_ORDER", "forward")
        self.streams = {0: 0, 1: 0, 2: 0}  # the flags of the null, legacy and per-thread streams
        self._backing = 0
        self._sizes: dict[int, int] = {}
        self._starts: list[int] = []
        self._next = _BASE + _GAP
        self._process = 0
        self._busy = self._visible = False

    def check(self, stream: int = 0) -> None:
        """Raises what any call on a real device would raise now."""
        if not self._process:  # CUDA reads the variable once, as it starts
            self._process = os.getpid()
            self._visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",")[0].strip() == "0"
            self._backing = native.power_on() if self._visible else 0
        if not self._visible:
            raise CudaError(NO_DEVICE)
        if self._process != os.getpid():
            raise CudaError(NOT_INITIALISED, "CUDA does not survive fork")
        if self.error:
            raise CudaError(self.error)
        if stream not in self.streams:
            raise CudaError(INVALID_HANDLE, f"{stream:#x} is not a live stream")

    def queue(self, what: str, stream: int, size: int | None = None) -> None:
        self.check(stream)
        self._busy = True
        self.counts[what] += 1
        self.counts[f"work on stream {stream:#x}"] += 1
        if size is not None:
            self.counts[f"{what} bytes"] += size

    def wait(self, stream: int = 0) -> None:
        """A wait counts only if work was issued since the last one."""
        self.check(stream)
        self.counts["synchronisations"] += self._busy
        self._busy = False

    def allocate(self, size: int) -> int:
        """Addresses are never reused, so every access after a free is caught."""
        self.check()
        start, end = self._next, self._next + size + -size % mmap.PAGESIZE + _GAP
        if self.used + size > MODEL.memory or end > _BASE + _SPAN:
            raise CudaError(OUT_OF_MEMORY)
        self._next, self._sizes[start] = end, size
        insort(self._starts, start)
        native.set_live(start, size, 1)
        self.used += size
        self.peak = max(self.peak, self.used)
        self.counts["allocations"] += 1
        return start

    def free(self, start: int) -> None:
        if start not in self._sizes:
            raise CudaError(INVALID_VALUE, f"{start:#x} is not an allocation")
        size = self._sizes.pop(start)
        del self._starts[bisect_right(self._starts, start) - 1]
        native.set_live(start, size, 0)
        self.used -= size

    def owns(self, address: int) -> bool:
        return _BASE <= address < _BASE + _SPAN

    def on_host(self, address: int, size: int) -> int:
        """Where a range of device memory is kept. It must lie within one allocation."""
        index = bisect_right(self._starts, address) - 1
        if index < 0 or address + size > self._starts[index] + self._sizes[self._starts[index]]:
            raise CudaError(
                INVALID_VALUE, f"{size} bytes at {address:#x} are not within an allocation"
            )
        return address - _BASE + self._backing

    def view(
        self, address: int, dtype: Any, shape: tuple[int, ...], steps: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Device memory as an array. `steps` are strides in elements, by default those of C."""
        unit = np.dtype(dtype).itemsize
        if 0 in shape:
            return np.empty(shape, dtype)
        steps = steps or tuple(int(np.prod(shape[i + 1 :])) for i in range(len(shape)))
        size = unit * (1 + sum((n - 1) * step for n, step in zip(shape, steps, strict=True)))
        memory = (ctypes.c_char * size).from_address(self.on_host(address, size))
        return np.ndarray(shape, dtype, memoryview(memory), strides=[unit * step for step in steps])

    def report(self) -> dict[str, float]:
        """The counts so far."""
        return {
            **self.counts,
            "peak bytes": self.peak,
            "nvrtc seconds": round(self.nvrtc_seconds, 2),
        }


device = Device()


@atexit.register
def _write_report() -> None:
    if path := os.environ.get("SOFTGPU_REPORT"):
        with Path(path).open("a") as file:
            file.write(json.dumps(device.report(), sort_keys=True) + "\n")
