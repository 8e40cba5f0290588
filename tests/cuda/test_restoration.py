"""Blind denoising and deblocking use only what CuPy offers.

The stand-in's arrays run through all of that code. Where the images are too large to emulate, the
native core takes the kernels' place.
"""

import io

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

import rrc_gpu
from rrc_gpu.backends import why_unavailable
from rrc_gpu.backends.cpu import CpuBackend
from rrc_gpu.backends.interface import Grid
from tests.support import add_noise, colour_photo, grey_photo, rms, slow_except


class NativeSteps:
    """A back end with the stand-in's arrays and the native core's steps."""

    name = "cuda"

    def __init__(self, cupy):
        self.xp, self._core = cupy, CpuBackend(1)

    def __getattr__(self, name):
        step = getattr(self._core, name)
        return lambda *arguments: self._wrapped(step(*map(self._unwrapped, arguments)))

    device = 0

    def grid(self, rows, columns, frames=None):
        return self._wrapped(Grid(rows, columns, frames))

    def scale(self, pixels, offset, gain):
        return self._wrapped(self._core.scale(pixels.memory, *map(self._numbers, (offset, gain))))

    def _numbers(self, values):
        return getattr(values, "memory", values)

    def _unwrapped(self, value):
        assert not isinstance(value, np.ndarray), "a host array reached a step"
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(self._unwrapped, value))
        return value.memory if isinstance(value, self.xp.ndarray) else value

    def _wrapped(self, value):
        if isinstance(value, tuple):
            return getattr(value, "_make", tuple)(map(self._wrapped, value))
        return self.xp.ndarray(value, 0) if isinstance(value, np.ndarray) else value


@pytest.fixture
def steps(cupy):
    if reason := why_unavailable("cpu"):
        pytest.skip(reason)
    return NativeSteps(cupy)


def noisy_photo(kind):
    clean, generator = colour_photo(96, 104), np.random.default_rng(0)
    if kind == "poisson":
        return 8.0 * generator.poisson(clean / 8)
    noise = generator.standard_normal(clean.shape)
    return clean + (15 * noise if kind == "white" else 40 * gaussian_filter(noise, (1, 1, 0)))


@pytest.mark.parametrize("kind", ["white", "correlated", "poisson"])
@pytest.mark.parametrize("case", ["blind grey", "blind uint8 colour", "given sigma", "model"])
def test_noise_models(cupy, steps, kind, case):
    image, options = noisy_photo(kind), {"preset": "fast", "channel_axis": -1, "noise": kind}
    if case == "blind grey":
        image, options = image[..., 1], {"preset": "fast"}
    elif case == "blind uint8 colour":
        image = image.clip(0, 255).astype(np.uint8)
    elif case == "given sigma":
        options["sigma"] = 15
    else:
        options["noise"] = rrc_gpu.estimate_noise(cupy.asarray(image), channel_axis=-1)
    result = rrc_gpu.denoise(cupy.asarray(image), backend=steps, **options)
    assert rms(result.get(), rrc_gpu.denoise(image, backend="cpu", **options)) < 0.2


def troubled_photo(trouble):
    clean, generator = grey_photo(112, 120), np.random.default_rng(0)
    noisy = add_noise(clean, 8)
    if trouble == "spikes":
        noisy[3::11, 5::13] = 900
    return {
        "banding": noisy + generator.normal(0, 6, (112, 1)) + generator.normal(0, 6, 120),
        "position": add_noise(clean, np.linspace(1, 30, 120)),
        "photons": generator.poisson(clean / 400).astype(np.float32),
        "speckle": clean * generator.gamma(8, 1 / 8, clean.shape),
        "clipping": np.pad(add_noise(clean - 40, 20).clip(0, 255).astype(np.uint8), 14),
        "bands": add_noise(np.stack([clean, clean / 2, clean * 0.8, 255 - clean], -1), 15),
    }.get(trouble, noisy)


@pytest.mark.parametrize(
    "trouble", ["banding", "position", "photons", "speckle", "clipping", "bands", "spikes"]
)
def test_every_treatment(cupy, steps, trouble):
    image = troubled_photo(trouble)
    options = {"preset": "fast", "despike": True, "channel_axis": -1 if image.ndim == 3 else None}
    result = rrc_gpu.denoise(cupy.asarray(image), backend=steps, **options).get()
    assert rms(result, rrc_gpu.denoise(image, backend="cpu", **options)) < 0.02 * rms(result, image)


@pytest.mark.slow
def test_blind_denoising_through_the_kernels(cupy):
    image = add_noise(grey_photo(20, 22), 20)
    result = rrc_gpu.denoise(cupy.asarray(image), preset="fast")
    assert rms(result.get(), rrc_gpu.denoise(image, preset="fast", backend="numpy")) < 0.4


def jpeg(pixels, mode=None, **options):
    file, image = io.BytesIO(), Image.fromarray(pixels.astype(np.uint8))
    image.convert(mode or image.mode).save(file, "JPEG", **{"quality": 20, **options})
    return file.getvalue()


def decoded(data):
    return np.asarray(Image.open(io.BytesIO(data)))


@pytest.mark.parametrize(
    ("mode", "preset", "subsampling"),
    [("L", "paper", 0), ("RGB", "fast", 2), ("RGB", "fast", 1), ("CMYK", "fast", 0)],
)
def test_deblocking_a_file(steps, mode, preset, subsampling):
    data = jpeg(colour_photo(27, 35), mode, subsampling=subsampling)
    result = rrc_gpu.deblock(data, preset=preset, backend=steps)
    assert isinstance(result, np.ndarray)
    assert rms(result, rrc_gpu.deblock(data, preset=preset, backend="cpu")) < 0.2


@pytest.mark.slow
def test_deblocking_a_file_that_was_saved_twice(steps):
    data = jpeg(decoded(jpeg(colour_photo(96, 104))), quality=95)
    result = rrc_gpu.deblock(data, preset="fast", backend=steps)
    assert rms(result, rrc_gpu.deblock(data, preset="fast", backend="cpu")) < 0.2


@pytest.mark.parametrize("mode", ["L", "RGB"])
@pytest.mark.parametrize("quality", slow_except([None, 20], 20))
@pytest.mark.parametrize("dtype", slow_except([np.uint8, np.float32], np.uint8))
def test_deblocking_an_array(cupy, steps, mode, quality, dtype):
    image = decoded(jpeg(colour_photo(96, 104), mode)).astype(dtype)
    options = {"quality": quality, "preset": "fast", "channel_axis": -1 if mode == "RGB" else None}
    result = rrc_gpu.deblock(cupy.asarray(image), backend=steps, **options).get()
    assert rms(result, rrc_gpu.deblock(image, backend="cpu", **options)) < 0.2 < rms(result, image)


@pytest.mark.parametrize("sigma", [15, None])
def test_a_stack(cupy, steps, sigma):
    scene = grey_photo(64, 128)
    stack = add_noise(np.stack([scene[:, 6 * t : 6 * t + 64] for t in range(8)]), 15)
    options = {"preset": "fast", "stack_axis": 0}
    result = rrc_gpu.denoise(cupy.asarray(stack), sigma, backend=steps, **options)
    assert rms(result.get(), rrc_gpu.denoise(stack, sigma, backend="cpu", **options)) < 0.05


def test_deblocking_through_the_kernels(cupy):
    data = jpeg(colour_photo(16, 16))
    result = rrc_gpu.deblock(data, preset="fast", backend="cuda")
    assert rms(result, rrc_gpu.deblock(data, preset="fast", backend="numpy")) < 0.4
