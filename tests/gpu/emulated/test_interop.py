"""Arrays of every library come back in that library, dtype and place."""

import gc
import sys
import weakref
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.errors import BackendUnavailableError, RestorationWarning

from .support import QUICK, SIGMA, noisy


def denoise(image, sigma=SIGMA, backend="numpy", **options):
    return rrc_gpu.denoise(image, sigma, preset=QUICK, backend=backend, **options)


def pixels(dtype):
    return noisy().clip(0, 127).astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f2", "f8", ">u2", ">f4", "longdouble", "?"])
def test_a_host_array_on_the_gpu(cupy, dtype):
    image = pixels(dtype)[::-1].T
    result = denoise(image, backend="cuda")
    assert (type(result), result.dtype) == (np.ndarray, image.dtype)
    np.testing.assert_allclose(result.astype(float), denoise(image).astype(float), atol=1)


def test_a_host_array_on_the_gpu_is_still_warned_about(cupy):
    with pytest.warns(RestorationWarning, match="own units"):
        denoise(pixels("f4") / 127, backend="cuda")


@pytest.mark.parametrize("image", [np.full((8, 8), "a"), np.ones((8, 8), complex)])
def test_what_holds_no_real_numbers_is_refused_by_name(cupy, image):
    with pytest.raises(TypeError, match="image must hold real numbers"):
        denoise(image, backend="cuda")


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_a_cupy_array_returns_to_its_device(cupy, backend):
    with cupy.cuda.Device(1):
        image = cupy.asarray(pixels("u1")).T
    result = denoise(image, backend=backend)
    assert (type(result), result.dtype, result.device.id) == (cupy.ndarray, np.uint8, 1)
    np.testing.assert_allclose(result.get(), denoise(pixels("u1").T), atol=1)
    np.testing.assert_array_equal(image.get(), pixels("u1").T)


@pytest.mark.parametrize("backend", ["cuda", "numpy"])
@pytest.mark.parametrize(("given", "dtype"), [("u1", "f4"), ("f4", "i2")])
def test_a_cupy_array_takes_a_dtype(cupy, backend, given, dtype):
    result = denoise(cupy.asarray(pixels(given)), backend=backend, dtype=dtype)
    assert (type(result), result.dtype) == (cupy.ndarray, dtype)
    np.testing.assert_allclose(result.get(), denoise(pixels(given), dtype=dtype), atol=1)


def test_a_device_sigma_map_with_a_host_back_end(cupy):
    levels = np.linspace(10, 30, 110).reshape(10, 11)
    np.testing.assert_array_equal(denoise(noisy(), cupy.asarray(levels)), denoise(noisy(), levels))


def test_a_device_array_is_not_moved_to_the_host_in_silence(cupy, machine):
    image = cupy.asarray(noisy())
    machine.driver_version = 12000
    with pytest.warns(RestorationWarning, match="through the host.*too old"):
        assert isinstance(denoise(image, backend="auto"), cupy.ndarray)
    with pytest.raises(BackendUnavailableError, match="too old"):
        denoise(image, backend="cuda")


class Foreign:
    """A GPU array that offers only DLPack and the array API's way back, as JAX's does."""

    def __init__(self, array):
        self.array, self.dtype, self.streams = array, array.dtype, []

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, *, stream):
        self.streams.append(stream)
        return self.array

    def __array_namespace__(self):
        return SimpleNamespace(from_dlpack=Foreign, astype=lambda array, dtype, copy: array)


def test_dlpack_needs_no_host_copy_and_no_wait(cupy, machine):
    with cupy.cuda.Device(1):
        image = Foreign(cupy.asarray(noisy(20, 21)))
    machine.reset(may_wait=False)
    result = denoise(image, backend="auto")
    assert machine.uploaded_bytes < image.array.nbytes / 2  # only grids and windows
    assert image.streams == [1]  # the legacy default stream
    assert (type(result), result.__dlpack_device__()) == (Foreign, (2, 1))
    np.testing.assert_allclose(result.array.memory, denoise(noisy(20, 21)), atol=0.1)


def test_a_borrowed_input_lives_until_the_device_has_read_it(cupy, machine):
    image = Foreign(cupy.asarray(noisy()))
    memory = weakref.ref(image.array.memory)
    denoise(image, backend="auto")
    del image
    gc.collect()
    assert memory() is not None
    cupy.cuda.get_current_stream().synchronize()
    denoise(Foreign(cupy.asarray(noisy())), backend="auto")
    gc.collect()
    assert memory() is None


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float16", "bfloat16", "float32", "float64"])
@pytest.mark.parametrize("backend", ["numpy", "cuda"])
def test_cpu_torch_tensors(cupy, dtype, backend):
    torch = pytest.importorskip("torch")
    image = torch.from_numpy(pixels("u1")).to(getattr(torch, dtype)).T
    image.requires_grad_(image.is_floating_point())
    result = denoise(image, torch.tensor(SIGMA, requires_grad=True), backend)
    assert (type(result), result.dtype, result.requires_grad) == (torch.Tensor, image.dtype, False)
    expected = denoise(pixels("u1").T.astype(float))
    np.testing.assert_allclose(result.double().numpy(), expected, atol=0.6)


@pytest.fixture
def torch_double(cupy, monkeypatch):
    """Enough of PyTorch for tensors on a GPU. Like the real one, it has its own current device."""
    current = [0]

    @contextmanager
    def switched(device):
        current.append(device.index)
        try:
            yield
        finally:
            current.pop()

    class Tensor:
        def __init__(self, array, index):
            self.array, self.dtype, self.device = array, array.dtype, SimpleNamespace(index=index)

        def __dlpack_device__(self):
            return 2, self.device.index

        def __dlpack__(self, *, stream):
            if self.device.index != current[-1]:
                raise BufferError("Can't export tensors on a different CUDA device index.")
            return cupy.ndarray(self.array, self.device.index)

        def _same(self, *_):
            return self

        detach = resolve_conj = resolve_neg = cpu = to = _same

        def is_floating_point(self):
            return True

        def element_size(self):
            return self.array.itemsize

        def numpy(self):
            return self.array

    double = SimpleNamespace(
        Tensor=Tensor,
        from_numpy=None,
        from_dlpack=lambda array: Tensor(array.memory, array.device_id),
        cuda=SimpleNamespace(
            device=switched, current_stream=lambda _: SimpleNamespace(cuda_stream=0)
        ),
    )
    monkeypatch.setitem(sys.modules, "torch", double)
    yield double
    assert current == [0]


@pytest.mark.parametrize("sigma_device", [None, 0, 1])
@pytest.mark.parametrize("device", [0, 1])
def test_tensors_need_not_be_on_torchs_current_device(torch_double, device, sigma_device):
    levels = np.linspace(10, 30, 110).reshape(10, 11)
    sigma = levels if sigma_device is None else torch_double.Tensor(levels, sigma_device)
    result = denoise(torch_double.Tensor(pixels("f4"), device), sigma, "cuda")
    assert result.device.index == device
    np.testing.assert_allclose(result.array, denoise(pixels("f4"), levels), atol=0.1)


@pytest.mark.parametrize("pointer", [0, 0xBEEF])
def test_a_gpu_torch_tensor_runs_on_torchs_stream(cupy, machine, monkeypatch, pointer):
    torch = pytest.importorskip("torch")

    class OnGpu(torch.Tensor):
        def __dlpack_device__(self):
            return 2, 1

        def __dlpack__(self, *, stream):
            assert stream == (pointer or 1)
            return cupy.ndarray(self.numpy(), 1)

    monkeypatch.setattr(
        torch.cuda, "current_stream", lambda _: SimpleNamespace(cuda_stream=pointer)
    )
    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    monkeypatch.setattr(torch, "from_dlpack", lambda array: torch.from_numpy(array.memory))
    image = torch.from_numpy(pixels("u1")).bfloat16().requires_grad_().as_subclass(OnGpu)
    machine.may_wait = False
    result = denoise(image, backend="auto")
    assert {(each.device, each.stream) for each in machine.launches} == {(1, pointer)}
    assert result.dtype == torch.bfloat16
    np.testing.assert_allclose(result.float(), denoise(pixels("u1").astype(float)), atol=0.6)


@pytest.mark.parametrize("dtype", ["uint8", "bfloat16", "float32"])
def test_jax_arrays(dtype):
    jax = pytest.importorskip("jax")
    image = jax.numpy.asarray(pixels("u1"), dtype)
    result = denoise(image)
    assert isinstance(result, jax.Array)
    assert (result.dtype, result.sharding) == (image.dtype, image.sharding)
    expected = denoise(pixels("u1").astype(float))
    np.testing.assert_allclose(np.asarray(result, float), expected, atol=0.6)


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
@pytest.mark.parametrize("name", ["float32", "bfloat16", "int16"])
def test_a_library_names_the_dtype_in_its_own_way(library, name):
    module = pytest.importorskip(library)
    dtype = getattr(module, name)
    result = denoise(module.asarray(pixels("u1")), dtype=dtype)
    assert result.dtype == dtype
    np.testing.assert_allclose(result.tolist(), denoise(pixels("u1") * 1.0), atol=0.6)


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_tensors_of_a_real_gpu(library):
    module = pytest.importorskip(library)
    if "cuda" not in rrc_gpu.available_backends():
        pytest.skip("needs a GPU")
    try:
        image = module.from_dlpack(sys.modules["cupy"].asarray(noisy()))
    except (AssertionError, RuntimeError) as error:
        pytest.skip(f"{library} has no CUDA: {error}")
    result = denoise(image, backend="cuda")
    assert (type(result), result.device) == (type(image), image.device)
    found = sys.modules["cupy"].from_dlpack(result).get()
    np.testing.assert_allclose(found, denoise(noisy()), atol=0.1)


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_masked_pixels_do_not_spread(dtype):
    mask = np.zeros((10, 11), bool)
    mask[4:6, 5] = True
    image = np.ma.MaskedArray(np.where(mask, -9999, pixels("u1").astype(dtype)), mask)
    result = denoise(image)
    assert (type(result), result.dtype) == (np.ma.MaskedArray, image.dtype)
    np.testing.assert_array_equal(result.mask, mask)
    expected = denoise(np.where(mask, np.nan, pixels("u1")))
    np.testing.assert_allclose(result.data, np.where(mask, -9999, expected), atol=0.51)
