"""A strict stand-in for `cupy`: it refuses what a GPU would refuse or misread.

Arrays compute with NumPy, raw kernels run under the SIMT emulator, and every wait for the device
is counted. Where CuPy is installed, a name or an argument that it lacks is refused too.
"""

import sys
from contextlib import contextmanager
from types import ModuleType
from unittest import mock

import numpy as np

from rrc_gpu.backends.cuda import detection

from . import cuda
from .arrays import REAL_CUPY, checked_call, ndarray, on_device, operand
from .counting import COPY, kernel_of
from .machine import MACHINE, Refused

_SAME_AS_NUMPY = {"result_type", "promote_types", "can_cast", "issubdtype", "ndindex"}


class Namespace(ModuleType):
    """Offers its own names, then NumPy's, but only those that the real module has."""

    def __init__(self, name, real, host=None, **own):
        super().__init__(name)
        self._real, self._host = real, host
        for attribute, value in own.items():
            assert real is None or hasattr(real, attribute), f"{name} has no {attribute}"
            setattr(self, attribute, value)

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(self._host, name):
            raise AttributeError(f"the stand-in for {self.__name__} has no {name!r}")
        if self._real and not hasattr(self._real, name):
            raise AttributeError(f"the real {self.__name__} has no {name!r}")
        value, real = getattr(self._host, name), self._real and getattr(self._real, name)
        if isinstance(value, ModuleType):
            return Namespace(f"{self.__name__}.{name}", real, value)
        if isinstance(value, type) or not callable(value) or name in _SAME_AS_NUMPY:
            return value

        def call(*arguments, **keywords):
            if name in ("svd", "eigh", "eigvalsh") and MACHINE.current.linalg != "raise":
                raise Refused(f"{name} fails silently outside cupyx.errstate(linalg='raise')")
            result = checked_call(name, value, real, arguments, keywords)
            if name in ("empty", "empty_like"):
                result.memory.fill(np.nan if result.dtype.kind == "f" else 0x7B)
            return result

        return call


def _asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray):
        same = a.device_id == MACHINE.current.device and dtype in (None, a.dtype) and not order
        result = a if same else on_device(np.array(a.memory, dtype, order=order or "K"))
        MACHINE.queue(*[kernel_of("astype", a.memory, result.memory)] * (not same))
        return result
    if isinstance(a, list | tuple) and a and all(isinstance(item, ndarray) for item in a):
        MACHINE.queue(*(kernel_of("stack", item) for item in operand(a)))
        return on_device(np.array(operand(a), dtype))
    host = np.array(a, dtype, order=order or "K")
    MACHINE.queue(COPY)
    MACHINE.uploaded_bytes += host.nbytes
    return on_device(host.astype(host.dtype.newbyteorder("="), copy=False))


def _from_dlpack(array):
    if array.__dlpack_device__()[0] != 2:
        raise Refused("CPU arrays cannot be directly imported to CuPy")
    shared = array.__dlpack__(stream=cuda.get_current_stream().ptr or 1)
    return ndarray(shared.memory, shared.device_id)


@contextmanager
def _errstate(*, linalg):
    outer, MACHINE.current.linalg = MACHINE.current.linalg, linalg
    try:
        yield
    finally:
        MACHINE.current.linalg = outer


def new_cupy():
    """A new module, on which the back end has cached nothing."""
    real = REAL_CUPY and REAL_CUPY.cuda
    names = ("Device", "Stream", "Event", "get_current_stream", "get_elapsed_time")
    runtime = Namespace("cupy.cuda.runtime", real and real.runtime, **vars(cuda.runtime))
    return Namespace(
        "cupy",
        REAL_CUPY,
        np,
        __version__="14.2.0",
        ndarray=ndarray,
        asarray=_asarray,
        asnumpy=lambda array: array.get() if isinstance(array, ndarray) else np.asarray(array),
        from_dlpack=_from_dlpack,
        RawModule=cuda.RawModule,
        get_default_memory_pool=lambda: cuda.memory_pool,
        cuda=Namespace("cupy.cuda", real, runtime=runtime, **{n: getattr(cuda, n) for n in names}),
    )


_USUAL_CUPY = new_cupy()


@contextmanager
def installed(**settings):
    """Make `import cupy` give the stand-in, on a `Machine` with these settings."""
    MACHINE.reset(**settings)
    cupy = new_cupy() if settings else _USUAL_CUPY
    cupyx = Namespace("cupyx", sys.modules.get("cupyx"), errstate=_errstate)
    # Not mock.patch.dict, which would also forget every module that was imported meanwhile.
    outer = {name: sys.modules.get(name) for name in ("cupy", "cupyx")}
    sys.modules.update(cupy=cupy, cupyx=cupyx)
    try:
        with mock.patch.object(detection, "driver_installed", return_value=True):
            yield cupy
    finally:
        for name, module in outer.items():
            sys.modules.pop(name, None)
            if module is not None:
                sys.modules[name] = module
