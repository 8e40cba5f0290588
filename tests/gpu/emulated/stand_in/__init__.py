"""A stand-in for `cupy`, for what the software device cannot show: other machines, and waits.

Arrays compute with NumPy, raw kernels run under the SIMT emulator, and every wait for the device
is counted. It offers all of NumPy's names, so it does not show that CuPy has them.
"""

import sys
from contextlib import contextmanager
from types import ModuleType
from unittest import mock

import numpy as np

from rrc_gpu.backends.cuda import detection

from . import cuda
from .arrays import device_call, ndarray, on_device, operand
from .counting import COPY, kernel_of
from .machine import MACHINE, Refused

_SAME_AS_NUMPY = {"result_type", "promote_types", "can_cast", "issubdtype", "ndindex"}


class Namespace(ModuleType):
    """Offers its own names, then those of the NumPy module `host`."""

    def __init__(self, name, host=None, **own):
        super().__init__(name)
        vars(self).update(own, _host=host)

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(self._host, name):
            raise AttributeError(f"the stand-in for {self.__name__} has no {name!r}")
        value = getattr(self._host, name)
        if isinstance(value, ModuleType):
            return Namespace(f"{self.__name__}.{name}", value)
        if isinstance(value, type) or not callable(value) or name in _SAME_AS_NUMPY:
            return value

        def call(*arguments, **keywords):
            if name in ("svd", "eigh", "eigvalsh") and MACHINE.current.linalg != "raise":
                raise Refused(f"{name} fails silently outside cupyx.errstate(linalg='raise')")
            result = device_call(name, value, arguments, keywords)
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


class _PlanCache:
    memsize = -1

    def get_memsize(self):
        return self.memsize

    def set_memsize(self, size):
        self.memsize = size


def new_cupy():
    """A new module, on which the back end has cached nothing."""
    names = ("Device", "Stream", "Event", "get_current_stream", "get_elapsed_time")
    runtime = Namespace("cupy.cuda.runtime", **vars(cuda.runtime))
    plans = _PlanCache()
    config = Namespace("cupy.fft.config", get_plan_cache=lambda: plans)
    return Namespace(
        "cupy",
        np,
        fft=Namespace("cupy.fft", np.fft, config=config),
        __version__="14.2.0",
        ndarray=ndarray,
        asarray=_asarray,
        asnumpy=lambda array: array.get() if isinstance(array, ndarray) else np.asarray(array),
        from_dlpack=_from_dlpack,
        RawModule=cuda.RawModule,
        get_default_memory_pool=lambda: cuda.memory_pool,
        cuda=Namespace("cupy.cuda", runtime=runtime, **{n: getattr(cuda, n) for n in names}),
    )


_USUAL_CUPY = new_cupy()


@contextmanager
def installed(**settings):
    """Make `import cupy` give the stand-in, on a `Machine` with these settings."""
    MACHINE.reset(**settings)
    cupy = new_cupy() if settings else _USUAL_CUPY
    cupyx = Namespace("cupyx", errstate=_errstate)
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
