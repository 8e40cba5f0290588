"""The runtime API, which CuPy links statically, so that no library can stand in for it.

Each function of CuPy's thin wrapper module is replaced: as an attribute for Python's callers, and
in `__pyx_capi__` for the extensions that are imported after it.
"""

import ctypes
import os
import re
import time
from collections.abc import Callable
from typing import Any

from . import driver, forwarding, libraries  # noqa: F401  (importing them serves their functions)
from .build import shared_object
from .device import (
    INVALID_DEVICE,
    INVALID_HANDLE,
    INVALID_VALUE,
    MAX_BLOCK,
    MAX_GRID,
    MAX_THREADS,
    MODEL,
    SHARED_DEFAULT,
    CudaError,
    complain,
    device,
)
from .forwarding import handles

_BUS = "0000:01:00.0"
_ATTRIBUTES = {
    "MaxThreadsPerBlock": MAX_THREADS,
    **{f"MaxBlockDim{axis}": n for axis, n in zip("XYZ", MAX_BLOCK, strict=True)},
    **{f"MaxGridDim{axis}": n for axis, n in zip("XYZ", MAX_GRID, strict=True)},
    "MaxSharedMemoryPerBlock": SHARED_DEFAULT,
    "MaxSharedMemoryPerBlockOptin": MODEL.shared_opt_in,
    "MaxSharedMemoryPerMultiprocessor": MODEL.shared_opt_in,
    "MaxThreadsPerMultiProcessor": MODEL.threads_per_processor,
    "MaxRegistersPerBlock": 65536,
    "MultiProcessorCount": MODEL.processors,
    "TotalConstantMemory": 65536,
    "UnifiedAddressing": 1,
    "WarpSize": 32,
}
_COPIES = {
    (False, False): "host copies",
    (False, True): "uploads",
    (True, False): "downloads",
    (True, True): "device copies",
}
_UNTOUCHED = ("_getLocalRuntimeVersion", "_export_enum")


class _Runtime:
    """Its methods have the names and the arguments of the wrapper's functions."""

    def __init__(self, module: Any) -> None:
        self._module = module
        self._pinned: dict[int, ctypes.Array[ctypes.c_char]] = {}
        self._events: dict[int, float] = {}
        self._attributes = {
            getattr(module, f"cudaDevAttr{name}"): n for name, n in _ATTRIBUTES.items()
        }
        self._attributes |= {75: MODEL.capability[0], 76: MODEL.capability[1]}  # CuPy names neither

    def check_status(self, status: int) -> None:
        if status:
            raise CudaError(status)

    def runtimeGetVersion(self) -> int:
        from cupy_backends.cuda.api.driver import get_build_version

        return get_build_version()

    driverGetVersion = runtimeGetVersion

    def _getCUDAMajorVersion(self) -> int:
        return self.runtimeGetVersion() // 1000

    def _ensure_context(self) -> None:
        device.check()

    def getDeviceCount(self) -> int:
        return self.getDevice() + 1

    def getDevice(self) -> int:
        if not device.error:
            device.check()
        return 0

    def setDevice(self, number: int) -> None:
        if number != self.getDevice():
            raise CudaError(INVALID_DEVICE)

    def deviceGetAttribute(self, attribute: int, number: int) -> int:
        self.setDevice(number)
        return self._attributes.get(attribute, 0)

    def getDeviceProperties(self, number: int) -> dict[str, Any]:
        self.setDevice(number)
        major, minor = MODEL.capability
        named = {name[0].lower() + name[1:]: n for name, n in _ATTRIBUTES.items()}
        return named | {
            "name": MODEL.name.encode(),
            "major": major,
            "minor": minor,
            "totalGlobalMem": MODEL.memory,
        }

    def deviceGetPCIBusId(self, number: int) -> str:
        self.setDevice(number)
        return _BUS

    def deviceSynchronize(self) -> None:
        device.wait()

    def memGetInfo(self) -> tuple[int, int]:
        device.check()
        device.counts["memory queries"] += 1
        return MODEL.memory - device.used, MODEL.memory

    def malloc(self, size: int) -> int:
        return device.allocate(size) if size else 0

    def free(self, address: int) -> None:
        if address:
            device.free(address)

    def hostAlloc(self, size: int, flags: int) -> int:
        buffer = ctypes.create_string_buffer(b"\xff" * size, size + 256)
        address = ctypes.addressof(buffer) + -ctypes.addressof(buffer) % 256
        self._pinned[address] = buffer
        return address

    def freeHost(self, address: int) -> None:
        del self._pinned[address]

    def pointerGetMemoryType(self, address: int) -> int:
        if device.owns(address):
            return self._module.memoryTypeDevice
        pinned = any(
            0 <= address - ctypes.addressof(each) < len(each)
            for each in list(self._pinned.values())
        )
        return self._module.memoryTypeHost if pinned else self._module.memoryTypeUnregistered

    def pointerGetAttributes(self, address: int) -> Any:
        kind = self.pointerGetMemoryType(address)
        if kind == self._module.memoryTypeUnregistered:
            return self._module.PointerAttributes(-2, 0, address, kind)
        return self._module.PointerAttributes(
            0, address, 0 if device.owns(address) else address, kind
        )

    def memcpyAsync(self, target: int, source: int, size: int, kind: int, stream: int) -> None:
        sides = device.owns(source), device.owns(target)
        if not size:
            return
        if kind != self._module.memcpyDefault and kind != 2 * sides[0] + sides[1]:
            raise CudaError(INVALID_VALUE, f"a copy of kind {kind} is one of the {_COPIES[sides]}")
        device.queue(_COPIES[sides], stream, size)
        places = [
            device.on_host(each, size) if device.owns(each) else each for each in (target, source)
        ]
        ctypes.memmove(places[0], places[1], size)
        if self.pointerGetMemoryType(target) == self._module.memoryTypeUnregistered:
            device.wait(stream)

    def memcpy(self, target: int, source: int, size: int, kind: int) -> None:
        self.memcpyAsync(target, source, size, kind, 0)
        if not (device.owns(target) and device.owns(source)):
            device.wait()

    def memsetAsync(self, address: int, value: int, size: int, stream: int) -> None:
        if size:
            device.queue("memsets", stream)
            ctypes.memset(device.on_host(address, size), value, size)

    def memset(self, address: int, value: int, size: int) -> None:
        self.memsetAsync(address, value, size, 0)

    def streamCreateWithFlags(self, flags: int = 0, priority: int = 0) -> int:
        device.check()
        device.streams[stream := next(handles)] = flags
        return stream

    streamCreate = streamCreateWithPriority = streamCreateWithFlags

    def streamDestroy(self, stream: int) -> None:
        del device.streams[stream]

    def streamGetFlags(self, stream: int) -> int:
        return self.streamQuery(stream) or device.streams[stream]

    def streamQuery(self, stream: int) -> int:
        device.check(stream)
        return 0

    streamGetPriority = streamQuery

    def streamIsCapturing(self, stream: int) -> bool:
        return bool(self.streamQuery(stream))

    def streamSynchronize(self, stream: int) -> None:
        device.wait(stream)

    def streamWaitEvent(self, stream: int, event: int, flags: int = 0) -> None:
        device.check(stream)
        self.eventQuery(event)

    def launchHostFunc(self, stream: int, callback: Callable[[int], None], argument: int) -> None:
        device.check(stream)
        callback(argument)

    def _launchHostFuncUnmanaged(
        self, stream: int, call: tuple[Callable[[int], None], int]
    ) -> None:
        self.launchHostFunc(stream, *call)

    def eventCreateWithFlags(self, flags: int = 0) -> int:
        self._events[event := next(handles)] = 0.0
        return event

    eventCreate = eventCreateWithFlags

    def eventDestroy(self, event: int) -> None:
        del self._events[event]

    def eventQuery(self, event: int) -> int:
        if event not in self._events:
            raise CudaError(INVALID_HANDLE, f"{event:#x} is not a live event")
        return device.error

    def eventRecord(self, event: int, stream: int) -> None:
        self.streamWaitEvent(stream, event)
        self._events[event] = time.perf_counter()

    def eventSynchronize(self, event: int) -> None:
        self.eventQuery(event)
        device.wait()

    def eventElapsedTime(self, start: int, end: int) -> float:
        return 1000 * (self._events[end] - self._events[start])


def _wrapped(runtime: _Runtime, name: str, error_type: type[Exception]) -> Callable[..., Any]:
    def call(*arguments: Any, **options: Any) -> Any:
        if not hasattr(runtime, name):
            raise NotImplementedError(f"softgpu has no runtime.{name}")
        try:
            with device.lock:
                return getattr(runtime, name)(*arguments, **options)
        except CudaError as error:
            if str(error):
                complain(f"{name}: {error}")
            raise error_type(error.status) from None

    return call


# For each C type: its code for Py_BuildValue, and the value by which Cython signals an exception.
_C_TYPES = {
    "int": ("i", "-1"),
    "cudaMemcpyKind": ("i", "-1"),
    "unsigned int": ("I", "0"),
    "intptr_t": ("l", "0"),
    "size_t": ("k", "-1"),
    "uintmax_t": ("k", "0"),
    "float": ("f", "0"),
    "PyObject *": ("O", "0"),
}
_PRELUDE = """
#include <stddef.h>
#include <stdint.h>
typedef void PyObject;
typedef int cudaMemcpyKind;
extern char _Py_NoneStruct;
int Py_IsInitialized(void);
long PyLong_AsLong(PyObject*);
double PyFloat_AsDouble(PyObject*);
void Py_IncRef(PyObject*), Py_DecRef(PyObject*);
PyObject* PyObject_CallMethod(PyObject*, const char*, const char*, ...);
PyObject* wrapper_module;
"""


def _trampoline(name: str, signature: str) -> str | None:
    """A C function of Cython's signature that calls the module's attribute, if its types allow."""
    result, _, listed = signature.rstrip(")").partition("(")
    result = "PyObject *" if "__pyx_obj" in result else result.strip()
    kinds = [
        each
        for each in listed.split(", ")
        if each != "void" and not re.search("__pyx_(skip|opt)", each)
    ]
    if not {result, *kinds} <= set(_C_TYPES):
        return None
    codes = "".join(_C_TYPES[kind][0] for kind in kinds)
    passed = "".join(f", a{i}" for i in range(len(kinds)))
    call = f'PyObject_CallMethod(wrapper_module, "{name}", "({codes})"{passed})'
    if result == "PyObject *":  # memory is still freed while Python shuts down
        body = (
            f"if (Py_IsInitialized()) return {call};"
            "Py_IncRef(&_Py_NoneStruct); return &_Py_NoneStruct;"
        )
    else:
        number = "PyFloat_AsDouble" if result == "float" else "PyLong_AsLong"
        body = (
            "if (!Py_IsInitialized()) return 0;"
            f"PyObject* object = {call}; if (!object) return {_C_TYPES[result][1]};"
            f"{result} value = {number}(object); Py_DecRef(object); return value;"
        )
    parameters = ", ".join(f"{kind} a{i}" for i, kind in enumerate(kinds))
    return f"{result} soft_{name}({parameters}) {{ {body} }}\n"


def attach(module: Any) -> None:
    runtime, capsules = _Runtime(module), module.__pyx_capi__
    capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    set_pointer = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)(
        ("PyCapsule_SetPointer", ctypes.pythonapi)
    )
    signatures = {name: capsule_name(capsule).decode() for name, capsule in capsules.items()}
    sources = {
        name: code
        for name, text in signatures.items()
        if "(" in text and (code := _trampoline(name, text))
    }
    functions = {
        name
        for name, value in vars(module).items()
        if callable(value) and not isinstance(value, type)
    }
    for name in functions.union(sources).difference(_UNTOUCHED):
        setattr(module, name, _wrapped(runtime, name, module.CUDARuntimeError))
    glue = ctypes.CDLL(str(shared_object(_PRELUDE + "".join(sources.values()))))
    ctypes.c_void_p.in_dll(glue, "wrapper_module").value = id(module)
    for name in sources:
        set_pointer(capsules[name], ctypes.cast(getattr(glue, f"soft_{name}"), ctypes.c_void_p))
    forwarding.connect()


def attach_allocator(cupy: Any) -> None:
    """CuPy's pool rounds sizes up and reuses blocks, which hides small overruns and stale reads."""
    if os.environ.get("SOFTGPU_POOL") == "0" and hasattr(cupy, "cuda"):  # tests may fake CuPy
        cupy.cuda.set_allocator(None)
