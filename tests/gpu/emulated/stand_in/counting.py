"""What a call would queue on a device.

CuPy compiles a kernel for each operation and each combination of dtypes, scalars and layouts.
"""

import numpy as np

_ALLOCATING = {"empty", "empty_like"}
_VIEWING = {
    *("reshape", "ravel", "transpose", "swapaxes", "moveaxis", "broadcast_to", "squeeze", "view"),
    *("expand_dims", "ascontiguousarray", "astype", "as_strided"),
}
_JOINING = {"stack", "concatenate", "hstack", "vstack"}
COPY = None
"""An upload or a `memset`, for which nothing is compiled."""


def kernel_of(name, *operands):
    return (name, *map(_kind, operands))


def queued_by(name, arguments, result):
    """The kernels of a call with these NumPy arguments."""
    if name in _ALLOCATING or (name in _VIEWING and np.may_share_memory(result, arguments[0])):
        return []
    if name in ("zeros", "zeros_like"):
        return [COPY]
    if name in _JOINING:
        return [kernel_of(name, part, result) for part in arguments[0]]
    return [kernel_of(name, *arguments, result)]


def _kind(value):
    if isinstance(value, np.ndarray):
        return value.dtype.name, value.ndim > 0, value.flags.c_contiguous
    return tuple(map(_kind, value)) if isinstance(value, tuple | list) else type(value).__name__
