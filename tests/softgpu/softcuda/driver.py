"""The part of the driver API that CuPy uses: modules, functions and launches."""

import ctypes
import math
import time
from ctypes import c_char, c_size_t, c_uint32, c_uint64, c_void_p
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .build import kernel_module
from .device import (
    INVALID_VALUE,
    MAX_BLOCK,
    MAX_GRID,
    MAX_THREADS,
    MODEL,
    ORDERS,
    SHARED_DEFAULT,
    CudaError,
    complain,
    device,
    native,
)
from .forwarding import Wide, handles, put, served
from .ptx import UnsupportedError

_INVALID_PTX, _NOT_FOUND = 218, 500
_ERRORS = {
    1: "INVALID_VALUE",
    2: "OUT_OF_MEMORY",
    3: "NOT_INITIALIZED",
    100: "NO_DEVICE",
    218: "INVALID_PTX",
    400: "INVALID_HANDLE",
    500: "NOT_FOUND",
    700: "ILLEGAL_ADDRESS",
    710: "ASSERT",
    716: "MISALIGNED_ADDRESS",
    719: "LAUNCH_FAILED",
}
_MAX_DYNAMIC_SHARED, _CARVEOUT = 8, 9  # function attributes


@dataclass
class _Module:
    path: Path
    library: ctypes.CDLL
    kernels: dict[str, Any]
    variables: dict[str, tuple[int, int]]


@dataclass
class _Function:
    name: str
    module: _Module
    symbol: str
    parameters: list[tuple[int, int]]
    most_threads: int
    static_shared: int
    flushes: bool
    most_dynamic_shared: int


_modules: dict[int, _Module] = {}
_functions: dict[int, _Function] = {}


def attach_nvrtc(nvrtc: Any) -> None:
    """Times NVRTC, and has it assemble for the GPU too, as it would there. The PTX is the same."""
    compile_program = nvrtc.compileProgram

    def timed(program: int, options: Any) -> None:
        start = time.thread_time()
        try:
            compile_program(
                program, [each.replace("-arch=compute_", "-arch=sm_") for each in options]
            )
        finally:
            device.nvrtc_seconds += time.thread_time() - start
            device.counts["nvrtc compilations"] += 1

    nvrtc.compileProgram = timed


@cache
def _text(text: str) -> ctypes.Array[c_char]:
    return ctypes.create_string_buffer(text.encode())


@served
def cuGetErrorName(status: int, name: Wide) -> None:
    put(name, ctypes.addressof(_text(f"CUDA_ERROR_{_ERRORS.get(status, 'UNKNOWN')}")), c_size_t)


@served
def cuGetErrorString(status: int, text: Wide) -> None:
    put(text, ctypes.addressof(_text("see softgpu's message on standard error")), c_size_t)


@served
def cuCtxGetCurrent(context: Wide) -> None:
    put(context, 1, c_size_t)


@served
def cuCtxGetDevice(number: Wide) -> None:
    put(number, 0)


@served
def cuModuleLoadData(handle: Wide, image: Wide) -> None:
    device.check()
    text = ctypes.string_at(image)
    if b".target" not in text:
        raise CudaError(_INVALID_PTX, "only PTX can be loaded")
    try:
        path, description = kernel_module(text.decode())
    except UnsupportedError as error:
        raise CudaError(_INVALID_PTX, f"unsupported PTX: {error}") from error
    variables = {}
    for name, size, initial in description["variables"]:
        address = device.allocate(size)
        ctypes.memmove(device.on_host(address, size), bytes.fromhex(initial), size)
        variables[name] = address, size
    _modules[number := next(handles)] = _Module(
        path, ctypes.CDLL(str(path)), description["kernels"], variables
    )
    device.counts["modules"] += 1
    put(handle, number, c_size_t)


@served
def cuModuleUnload(handle: Wide) -> None:
    for address, _ in _modules.pop(handle).variables.values():
        device.free(address)


@served
def cuModuleGetFunction(handle: Wide, module: Wide, c_name: Wide) -> None:
    name, owner = ctypes.string_at(c_name).decode(), _modules[module]
    if name not in owner.kernels:
        raise CudaError(_NOT_FOUND)
    kernel = owner.kernels[name]
    dynamic = SHARED_DEFAULT - kernel["static_shared"]
    _functions[number := next(handles)] = _Function(
        name, owner, **kernel, most_dynamic_shared=dynamic
    )
    put(handle, number, c_size_t)


@served
def cuModuleGetGlobal_v2(address: Wide, size: Wide, module: Wide, name: Wide) -> None:
    found = _modules[module].variables.get(ctypes.string_at(name).decode())
    if found is None:
        raise CudaError(_NOT_FOUND)
    for target, value in zip((address, size), found, strict=True):
        if target:
            put(target, value, c_size_t)


@served
def cuFuncGetAttribute(value: Wide, attribute: int, handle: Wide) -> None:
    """Registers and local memory are not modelled."""
    function, version = _functions[handle], 10 * MODEL.capability[0] + MODEL.capability[1]
    known = [function.most_threads, function.static_shared, 0, 0, 32, version, version, 0]
    put(value, [*known, function.most_dynamic_shared, -1][attribute])


@served
def cuFuncSetAttribute(handle: Wide, attribute: int, value: int) -> None:
    function = _functions[handle]
    if (
        attribute == _MAX_DYNAMIC_SHARED
        and 0 <= value <= MODEL.shared_opt_in - function.static_shared
    ):
        function.most_dynamic_shared = value
    elif attribute != _CARVEOUT:
        raise CudaError(INVALID_VALUE, f"{function.name}: attribute {attribute} cannot be {value}")


@served
def cuLaunchKernel(
    handle: Wide,
    gx: int,
    gy: int,
    gz: int,
    bx: int,
    by: int,
    bz: int,
    shared: int,
    stream: Wide,
    arguments: Wide,
) -> None:
    function, shape = _functions[handle], (gx, gy, gz, bx, by, bz)
    name, module = function.name, function.module
    fits = all(0 < n <= most for n, most in zip(shape, MAX_GRID + MAX_BLOCK, strict=True))
    if not fits or math.prod(shape[3:]) > min(function.most_threads, MAX_THREADS):
        raise CudaError(INVALID_VALUE, f"{name}: a grid of {shape[:3]} with blocks of {shape[3:]}")
    if not 0 <= shared <= function.most_dynamic_shared:
        raise CudaError(
            INVALID_VALUE, f"{name}: {shared} shared bytes, of {function.most_dynamic_shared}"
        )
    device.queue("launches", stream)
    size = max((offset + length for offset, length in function.parameters), default=0)
    parameters = (ctypes.c_longdouble * (size // 16 + 1))()  # for its alignment
    for i, (offset, length) in enumerate(function.parameters):
        ctypes.memmove(
            ctypes.addressof(parameters) + offset, c_void_p.from_address(arguments + 8 * i), length
        )
    symbols = (c_uint64 * len(module.variables))(
        *(address for address, _ in module.variables.values())
    )
    device.error = native.run_grid(
        getattr(module.library, function.symbol),
        (c_uint32 * 6)(*shape),
        function.static_shared + shared,
        parameters,
        c_uint64(size),
        symbols,
        function.flushes,
        ORDERS.index(device.order),
    )
    device.counts[f"launches of {name}"] += 1
    for unit in ("warp", "thread"):
        device.counts[f"{unit} instructions of {name}"] += c_uint64.in_dll(
            native, f"{unit}_instructions"
        ).value
    if device.error:  # as on a GPU, it is the calls after this one that fail
        fault = (c_char * 512).in_dll(native, "fault_text").value.decode()
        complain(f"{name}: {fault} of {module.path.with_suffix('.ptx')}")
