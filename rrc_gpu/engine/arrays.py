"""Moves the caller's array to a back end, and the result back to the caller's library.

CuPy, torch and JAX are never imported here: an array of theirs shows that they already are.
"""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ..backends import select_backend
from ..backends.cuda import open_device
from ..backends.interface import Array, Backend, Check, to_host
from ..backends.values import store
from ..errors import BackendUnavailableError, warn
from .dtypes import ResultType, check_no_nan, converted, is_array_of

GiveBack = Callable[[Array], Any]

_DLPACK_CUDA = (2, 13)  # device and managed memory
_borrowed: list[tuple[Any, Array]] = []  # inputs that queued work still reads, each with its event
_borrowed_lock = threading.Lock()


class Placed(NamedTuple):
    backend: Backend
    array: Array
    """The image in the back end's array module. It may share the caller's memory."""
    give_back: GiveBack
    """Turns a result into the caller's kind of array, on the caller's device."""


@contextmanager
def placed(
    image: Any,
    backend: str | Backend,
    workers: int | None,
    target: ResultType | None = None,
    checks: Sequence[Check] = (),
) -> Iterator[Placed]:
    """Open the back end for `image`. Work inside the context runs on the image's device."""
    device = cuda_device(image)
    engine = _open_for(device, backend, workers, checks)
    cupy = engine.xp
    with ExitStack() as stack:
        if cupy is np:
            array, give_back = _on_host(image, target)
        elif device is None or device != getattr(engine, "device", device):
            array, give_back = _uploaded(cupy, *_on_host(image, target))
        else:
            stack.enter_context(cupy.cuda.Device(device))
            array, give_back = _shared(cupy, image, stack, target)
            check_no_nan(cupy, array, target)
            give_back = _converting(cupy, give_back, target)
        yield Placed(engine, array, give_back)


def as_backend_array(xp: Any, values: Any) -> Array:
    """A further argument, such as a σ map, from any library and device as an array of `xp`."""
    device = None if xp is np else cuda_device(values)
    # DLPack would order a tensor's work only with a stream of its own device.
    if device is None or (_is_tensor(values) and device != xp.cuda.runtime.getDevice()):
        return xp.asarray(_on_host(values)[0])
    return xp.asarray(_imported(xp, values))


def cuda_device(image: Any) -> int | None:
    """The number of the one GPU that holds `image`."""
    if is_array_of(image, "cupy", "ndarray"):
        return int(image.device.id)
    try:
        kind, number = image.__dlpack_device__()
    except (AttributeError, BufferError, ValueError):  # no DLPack, or spread over several devices
        return None
    return int(number) if kind in _DLPACK_CUDA else None


def _open_for(
    device: int | None, backend: str | Backend, workers: int | None, checks: Sequence[Check]
) -> Backend:
    if device is None or not (isinstance(backend, str) and backend in ("auto", "cuda")):
        return select_backend(backend, workers, checks)
    try:
        return open_device(device, waits=False, checks=checks)
    except BackendUnavailableError as error:
        if backend == "cuda":
            raise
        message = f"the image is on a GPU, but is restored through the host: {error}"
        warn(message)
    return select_backend("auto", workers, checks)


def _is_tensor(array: Any) -> bool:
    return is_array_of(array, "torch", "Tensor")


def _imported(cupy: Any, array: Any) -> Array:
    """A view through DLPack. PyTorch exports a tensor only from its own current device."""
    with sys.modules["torch"].cuda.device(array.device) if _is_tensor(array) else nullcontext():
        return cupy.from_dlpack(_exportable(array))


def _exportable(image: Any) -> Any:
    """`image` without its gradient, and as float32 if NumPy lacks its kind of float."""
    if _is_tensor(image):
        image = image.detach().resolve_conj().resolve_neg()
        narrow = image.is_floating_point() and image.element_size() < 4
        return image.float() if narrow and image.dtype != sys.modules["torch"].float16 else image
    if (
        is_array_of(image, "jax", "Array")
        and "float" in image.dtype.name
        and image.dtype.itemsize < 4
    ):
        return image if image.dtype == np.float16 else image.astype(np.float32)
    return image


def _converting(xp: Any, give_back: GiveBack, target: ResultType | None) -> GiveBack:
    return lambda result: give_back(converted(xp, result, target))


def _on_host(image: Any, target: ResultType | None = None) -> tuple[np.ndarray, GiveBack]:
    if "numpy.ma" in sys.modules and isinstance(image, np.ma.MaskedArray):  # it is slow to import
        return _unmasked(image, target)
    array, give_back = _downloaded(image, target)
    check_no_nan(np, array, target)
    return array, _converting(np, give_back, target)


def _downloaded(image: Any, target: ResultType | None) -> tuple[np.ndarray, GiveBack]:
    dtype: Any = target.native if target else getattr(image, "dtype", None)
    if _is_tensor(image):
        from_numpy = sys.modules["torch"].from_numpy
        array = _exportable(image).cpu().numpy()
        return array, lambda result: from_numpy(result).to(image.device, dtype)
    if is_array_of(image, "jax", "Array"):
        put = sys.modules["jax"].device_put
        array = np.asarray(_exportable(image))
        return array, lambda result: put(result.astype(dtype, copy=False), image.sharding)
    if is_array_of(image, "cupy", "ndarray"):
        return image.get(), lambda result: _to_device(result, image.device)
    return np.asarray(image), lambda result: result


def _to_device(result: np.ndarray, device: Any) -> Array:
    with device:
        return sys.modules["cupy"].asarray(result)


def _unmasked(image: "np.ma.MaskedArray", target: ResultType | None) -> tuple[np.ndarray, GiveBack]:
    """Masked pixels travel as NaN, so that they do not spread, and come back unchanged."""
    data, mask = np.asarray(image.data), np.ma.getmaskarray(image)
    if target and data.dtype.kind == "f":
        check_no_nan(np, data[~mask], target)

    def give_back(result: np.ndarray) -> "np.ma.MaskedArray":
        if target:
            np.copyto(result, 0, where=mask)
            pixels, hidden = converted(np, result, target), data[mask]
            if pixels.dtype.kind != "f" and not np.can_cast(data.dtype, pixels.dtype):
                hidden = np.nan_to_num(hidden.astype(np.float64))
                hidden = converted(np, hidden, target._replace(warns=False))
            pixels[mask] = hidden
            return np.ma.MaskedArray(pixels, mask.copy())
        pixels = np.empty_like(data)
        if result.dtype == data.dtype:
            pixels[...] = result
        else:
            store(np, np.nan_to_num(result, copy=False), pixels)
        np.copyto(pixels, data, where=mask)
        return np.ma.MaskedArray(pixels, mask.copy(), fill_value=image.fill_value)

    if data.dtype.kind not in "buif" or not mask.any():
        return data, give_back
    holed = data.astype(data.dtype if data.dtype.kind == "f" else np.result_type(data, np.float32))
    np.copyto(holed, np.nan, where=mask)
    return holed, give_back


def _uploaded(cupy: Any, array: np.ndarray, give_back: GiveBack) -> tuple[Array, GiveBack]:
    if array.dtype.kind not in "buif":
        return array, give_back  # for the caller to refuse by name
    # A GPU has neither long doubles nor big-endian numbers.
    dtype = np.dtype(np.float64) if array.itemsize > 8 else array.dtype.newbyteorder("=")

    def download(result: Array) -> Any:
        result = to_host(result)
        as_uploaded = result.dtype == dtype
        return give_back(result.astype(array.dtype, copy=False) if as_uploaded else result)

    return cupy.asarray(array.astype(dtype, copy=False)), download


def _shared(
    cupy: Any, image: Any, stack: ExitStack, target: ResultType | None
) -> tuple[Array, GiveBack]:
    """View a GPU array of any library as CuPy's. DLPack orders the two libraries' streams."""
    dtype: Any = target.native if target else getattr(image, "dtype", None)
    if isinstance(image, cupy.ndarray):
        return image, lambda result: result
    if _is_tensor(image):
        torch = sys.modules["torch"]
        stack.enter_context(_as_stream(cupy, torch.cuda.current_stream(image.device).cuda_stream))
        array = _imported(cupy, image)
        return array, lambda result: torch.from_dlpack(result).to(dtype)
    array = _imported(cupy, image)
    stack.callback(_hold_until_read, cupy, array)
    if hasattr(image, "__array_namespace__"):
        library = image.__array_namespace__()
        return array, lambda result: library.astype(library.from_dlpack(result), dtype, copy=False)
    return array, lambda result: result


def _as_stream(cupy: Any, pointer: int) -> Any:
    if not pointer:
        return cupy.cuda.Stream.null
    return cupy.cuda.Stream.from_external(SimpleNamespace(__cuda_stream__=lambda: (0, pointer)))


def _hold_until_read(cupy: Any, array: Array) -> None:
    """The array's own library knows nothing of our queue, and might hand its memory out again."""
    with _borrowed_lock:
        _borrowed[:] = [(event, held) for event, held in _borrowed if not event.done]
        _borrowed.append((cupy.cuda.get_current_stream().record(), array))
