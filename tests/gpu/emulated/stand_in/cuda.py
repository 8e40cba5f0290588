"""Devices, streams and raw kernels. The kernels run under the SIMT emulator."""

import time
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ..emulator import compile_kernel
from .arrays import ndarray, operand
from .machine import MACHINE, Refused

_DEFAULT_SHARED = 48 * 1024


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


def _device_count():
    if MACHINE.driver_version < 13000:
        raise CUDARuntimeError(35)
    if not MACHINE.devices:
        raise CUDARuntimeError(100)
    return MACHINE.devices


runtime = SimpleNamespace(
    CUDARuntimeError=CUDARuntimeError,
    driverGetVersion=lambda: MACHINE.driver_version,
    runtimeGetVersion=lambda: 13020,
    getDeviceCount=_device_count,
    getDevice=lambda: MACHINE.current.device,
    memGetInfo=lambda: (MACHINE.free_bytes, 24 << 30),
)

memory_pool = SimpleNamespace(
    free_bytes=lambda: 0, used_bytes=lambda: 0, get_limit=lambda: MACHINE.pool_limit
)


class Device:
    def __init__(self, device=None):
        self.id = MACHINE.current.device if device is None else device
        self._outer = []

    def __enter__(self):
        if not 0 <= self.id < MACHINE.devices:
            raise CUDARuntimeError(101)
        self._outer.append(MACHINE.current.device)
        MACHINE.current.device = self.id
        return self

    def __exit__(self, *_):
        MACHINE.current.device = self._outer.pop()

    @property
    def compute_capability(self):
        return MACHINE.capability

    @property
    def pci_bus_id(self):
        return f"0000:{MACHINE.devices - self.id:02X}:00.0"  # not in CUDA's order

    @property
    def attributes(self):
        return {
            "MultiProcessorCount": MACHINE.processors,
            "MaxSharedMemoryPerBlock": _DEFAULT_SHARED,
            "MaxSharedMemoryPerBlockOptin": MACHINE.shared_limit,
        }


class Stream:
    def __init__(self):
        self.ptr = id(self)

    @classmethod
    def from_external(cls, stream):
        version, pointer = stream.__cuda_stream__()
        assert version == 0
        wrapped = cls()
        wrapped.ptr = pointer
        return wrapped

    def __enter__(self):
        self._device = MACHINE.current.device
        MACHINE.current.streams.setdefault(self._device, []).append(self)
        return self

    def __exit__(self, *_):
        MACHINE.current.streams[self._device].pop()

    def synchronize(self):
        MACHINE.wait("synchronize")

    def record(self, event=None):
        event = event or Event()
        event.record()
        return event


class Event:
    """An event is done once the host has waited for something since it was recorded."""

    def record(self):
        self._waits, self._time = MACHINE.waits, time.perf_counter()

    def synchronize(self):
        MACHINE.wait("synchronize")

    @property
    def done(self):
        return MACHINE.waits != self._waits


Stream.null = Stream()
Stream.null.ptr = 0


def get_current_stream():
    return (MACHINE.current.streams.get(MACHINE.current.device) or [Stream.null])[-1]


def get_elapsed_time(start, end):
    if not end.done:
        raise CUDARuntimeError(600)
    return 1000 * (end._time - start._time)


class Launched(NamedTuple):
    kernel: str
    device: int
    stream: int
    counts: object
    chains: dict


class RawModule:
    def __init__(self, *, code, options=(), name_expressions=None):
        self._code = code

    def compile(self, log_stream=None):
        """As if every kernel were in CuPy's cache, so nothing is logged."""

    def get_function(self, name):
        return RawKernel(self._code, name)


class RawKernel:
    def __init__(self, code, name):
        self._code, self._name, self._device = code, name, MACHINE.current.device
        self._shared_limit = _DEFAULT_SHARED

    def _allow_shared(self, size):
        if size > MACHINE.shared_limit:
            raise Refused(f"the device has no {size} bytes of shared memory")
        self._shared_limit = size

    max_dynamic_shared_size_bytes = property(lambda self: self._shared_limit, _allow_shared)

    def __call__(self, grid, block, args, *, shared_mem=0):
        (blocks,), (threads,) = grid, block
        # Attributes belong to the function on one device.
        allowed = self._shared_limit if self._device == MACHINE.current.device else _DEFAULT_SHARED
        if shared_mem > allowed:
            raise Refused(f"{shared_mem} bytes of shared memory, where {allowed} are allowed")
        code = MACHINE.edit_source(self._code) if MACHINE.edit_source else self._code
        kernel = compile_kernel(code, self._name)
        if len(args) != len(kernel.parameters):
            raise Refused(f"{self._name} takes {len(kernel.parameters)} arguments, not {len(args)}")
        values = list(map(_argument, args, kernel.parameters))
        counts, chains = None, {}
        if self._name.partition("<")[0] not in MACHINE.idle_kernels:
            counts, chains = kernel.launch(int(blocks), int(threads), int(shared_mem), values)
        place = MACHINE.current.device, get_current_stream().ptr
        MACHINE.launches.append(Launched(self._name, *place, counts, chains))


def _argument(value, parameter):
    if not parameter.is_pointer:
        if not isinstance(value, np.generic) or value.dtype != parameter.dtype:
            raise Refused(f"a scalar of type {type(value).__name__} for {parameter.dtype}")
        return value
    if isinstance(value, np.uint64) and value == 0:
        return value
    memory = operand(value)
    if not isinstance(value, ndarray) or parameter.dtype not in (memory.dtype, np.dtype("V")):
        raise Refused(f"{getattr(value, 'dtype', value)} for a pointer to {parameter.dtype}")
    if not memory.flags.c_contiguous:
        raise Refused("a strided array: the kernel would ignore its strides")
    return memory
