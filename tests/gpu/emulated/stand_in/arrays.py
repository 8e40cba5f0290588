"""A device array that computes with NumPy, and belongs to one device."""

import operator
from importlib import import_module

import numpy as np

from .counting import COPY, kernel_of, queued_by
from .machine import MACHINE, Refused

_CUDA = 2  # DLPack's device type
# The size of the result depends on the data, or CuPy reads a value back to check it.
_WAITING = {
    *("nonzero", "flatnonzero", "argwhere", "unique", "bincount", "histogram", "compress"),
    *("extract", "item", "tolist", "tobytes", "percentile", "quantile", "nanmedian"),
    *("svd", "eigh", "eigvalsh", "lstsq", "trim_zeros", "isin"),
}


class OutOfMemoryError(MemoryError):
    pass


def on_device(host):
    """Wrap a new result. NumPy's scalars are 0-d arrays in CuPy."""
    if isinstance(host, tuple | list):
        return tuple(map(on_device, host))
    if not isinstance(host, np.ndarray | np.generic):
        return host
    host = np.asarray(host)
    if host.dtype.char not in "?bhilqBHILQefdFD":
        raise ValueError(f"Unsupported dtype {host.dtype}")
    if host.base is None and host.nbytes > MACHINE.largest_allocation:
        raise OutOfMemoryError(f"Out of memory allocating {host.nbytes:,} bytes")
    return ndarray(host, MACHINE.current.device)


def operand(value):
    """The NumPy array behind an argument, which must be on the current device."""
    if isinstance(value, ndarray):
        if value.device_id != MACHINE.current.device:
            raise Refused(f"the array is on device {value.device_id}, which is not the current one")
        return value.memory
    if isinstance(value, np.ndarray):
        raise Refused("Unsupported type <class 'numpy.ndarray'>: a host array")
    if isinstance(value, tuple | list):
        return type(value)(map(operand, value))
    return value


def device_call(name, function, arguments, keywords):
    """Call NumPy's `function`, and count what CuPy's would queue and wait for."""
    if name in _WAITING or (name == "where" and len(arguments) == 1):
        MACHINE.wait(name)
    arguments = operand(arguments)
    with np.errstate(all="ignore"):
        result = function(*arguments, **{k: operand(v) for k, v in keywords.items()})
    MACHINE.queue(
        *queued_by(name, arguments, np.asarray(result) if np.isscalar(result) else result)
    )
    return keywords["out"] if keywords.get("out") is not None else on_device(result)


class ndarray:
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, memory, device_id):
        self.memory = memory
        self.device_id = device_id

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self.memory, name)
        if isinstance(value, np.ndarray):
            return ndarray(value, self.device_id)
        if not callable(value):
            return value
        method = getattr(np.ndarray, name)
        return lambda *arguments, **keywords: device_call(
            name, method, (self, *arguments), keywords
        )

    @property
    def device(self):
        return import_module("cupy").cuda.Device(self.device_id)

    def get(self):
        MACHINE.wait("a copy to the host")
        MACHINE.queue(
            *[kernel_of("copy", self.memory)] * (not self.memory.flags.c_contiguous), COPY
        )
        return self.memory.copy()

    def __array__(self, *_, **__):
        raise Refused("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        if method != "__call__":
            return NotImplemented
        if isinstance(keywords.get("out"), tuple):
            keywords["out"] = keywords["out"][0]
        # NumPy's scalars arrive here as 0-d arrays when they are compared.
        inputs = [v[()] if isinstance(v, np.ndarray) and not v.ndim else v for v in inputs]
        return getattr(import_module("cupy"), ufunc.__name__)(*inputs, **keywords)

    def __array_function__(self, function, _, arguments, keywords):
        module = import_module("cupy")
        for part in function.__module__.split(".")[1:]:
            module = getattr(module, part)
        return getattr(module, function.__name__)(*arguments, **keywords)

    def __dlpack_device__(self):
        return _CUDA, self.device_id

    def __dlpack__(self, *, stream=None, **_):
        return self

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key):
        result = np.asarray(self.memory[self._key(key)])
        if result.size and not np.may_share_memory(result, self.memory):
            MACHINE.queue(kernel_of("gather", self.memory, result))
        return ndarray(result, self.device_id)

    def __setitem__(self, key, value):
        with np.errstate(all="ignore"):
            key = self._key(key)
            operand(self)[key] = operand(value)
        scatters = any(isinstance(part, np.ndarray | list) for part in key)
        MACHINE.queue(
            kernel_of("scatter" if scatters else "assign", self.memory[key], operand(value))
        )

    def _key(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        # CuPy uploads a host index by itself.
        MACHINE.operations += [COPY for part in parts if isinstance(part, np.ndarray | list)]
        parts = tuple(operand(part) if isinstance(part, ndarray) else part for part in parts)
        arrays = [np.asarray(part) for part in parts if isinstance(part, np.ndarray | list)]
        if any(array.dtype == bool for array in arrays):
            MACHINE.wait("indexing by a mask")
        # With an ellipsis, integers alone give a 0-d view, as they do in CuPy.
        return parts if any(part is Ellipsis for part in parts) else (*parts, ...)

    def __format__(self, specification):
        return format(self.get(), specification)

    def __repr__(self):
        return f"device {self.memory!r}"


def _conversion(kind):
    def convert(self):
        MACHINE.wait(f"{kind.__name__}() of an array")
        return kind(self.memory.item())

    return convert


def _operator(function, reflected=False, in_place=False):
    def apply(self, *others):
        operands = (*others, self) if reflected else (self, *others)
        result = device_call(function.__name__, function, operands, {})
        return self if in_place else result

    return apply


for _kind in (bool, int, float):
    setattr(ndarray, f"__{_kind.__name__}__", _conversion(_kind))
for _name in ("neg", "pos", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(ndarray, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in (
    *("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul"),
    *("and", "or", "xor", "lshift", "rshift"),
):
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _operator(_function))
    setattr(ndarray, f"__r{_name}__", _operator(_function, reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(getattr(operator, f"__i{_name}__"), in_place=True))
