"""With σ given, the GPU does what the CPU does, for every kind of array and every preset."""

import numpy as np
import pytest

import rrc_gpu
from tests.support import slow_except

from .support import (
    COLOUR,
    SIDE,
    SIGMA,
    TOLERANCE,
    assert_denoises_like_the_cpu,
    colour,
    grey,
    noisy,
    pan,
    whole,
    with_holes,
)

pytestmark = pytest.mark.gpu

LEVELS = np.linspace(8, 30, SIDE, dtype=np.float32) * np.ones((SIDE, 1), np.float32)


# Each takes the array module, and gives the image, σ and further arguments.
CASES = {
    "grey": lambda xp: (noisy(grey()), SIGMA, {}),
    "colour": lambda xp: (noisy(colour()), SIGMA, COLOUR),
    "uint8 colour": lambda xp: (whole(noisy(colour())), SIGMA, COLOUR),
    "uint16": lambda xp: (whole(noisy(grey()) * 200, np.uint16), SIGMA * 200, {}),
    "float16": lambda xp: (noisy(grey()).astype(np.float16), SIGMA, {}),
    "float64": lambda xp: (noisy(grey()).astype(np.float64) / 255, SIGMA / 255, {}),
    "strided": lambda xp: (noisy(grey(96))[::-2, 1:-5:2].T, SIGMA, {}),
    "batch": lambda xp: (noisy(pan(grey, 3, step=30)), SIGMA, {}),
    "more groups than blocks": lambda xp: (noisy(grey(200)), SIGMA, {}),
    "one row": lambda xp: (noisy(grey()[:1, :40]), SIGMA, {}),
    "tiny": lambda xp: (noisy(grey()[:3, :5]), SIGMA, {}),
    "holes": lambda xp: (with_holes(noisy(grey())), SIGMA, {}),
    "sigma map": lambda xp: (noisy(grey(), LEVELS), LEVELS, {}),
    "sigma per channel": lambda xp: (noisy(colour(), [12, 9, 15]), [12, 9, 15], COLOUR),
    "stack": lambda xp: (noisy(pan(grey, 5)), SIGMA, {"stack_axis": 0}),
    "device array": lambda xp: (xp.asarray(noisy(grey())), SIGMA, {}),
    "device array to uint8": lambda xp: (xp.asarray(noisy(grey())), SIGMA, {"dtype": np.uint8}),
    "device array, strided": lambda xp: (xp.asarray(noisy(colour(96)))[::-2, 3::2], SIGMA, COLOUR),
    "device sigma map": lambda xp: (xp.asarray(noisy(grey(), LEVELS)), xp.asarray(LEVELS), {}),
    "device colour stack": lambda xp: (
        xp.asarray(whole(noisy(pan(colour, 4)))),
        SIGMA,
        {"stack_axis": 0, "preset": "draft", **COLOUR},
    ),
}


@pytest.mark.parametrize("name", slow_except(CASES, "uint8 colour", "holes", "device sigma map"))
def test_arrays(cupy, name):
    image, sigma, options = CASES[name](cupy)
    assert_denoises_like_the_cpu(image, sigma, **options)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u4", "u8", ">u2"])
def test_integers(dtype):
    assert_denoises_like_the_cpu(whole(noisy(grey(24)) / 2, np.int8).astype(dtype), SIGMA / 2)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["draft", "fast", "balanced", "best", "paper"])
def test_presets(preset):
    assert_denoises_like_the_cpu(noisy(grey()), SIGMA, preset=preset)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["wnnm", "nnm"])
def test_methods(method):
    assert_denoises_like_the_cpu(noisy(grey()), SIGMA, method=method)


@pytest.mark.parametrize("solver", ["eigh", "svd"])
def test_solvers(monkeypatch, solver):
    monkeypatch.setenv("RRC_GPU_SOLVER", solver)
    assert_denoises_like_the_cpu(noisy(grey(32)), SIGMA, preset="draft")


EXTREMES = {
    "float32 1e-30": lambda x: (x * np.float32(1e-30), SIGMA * 1e-30),
    "float32 1e-38": lambda x: (x * np.float32(1e-38), SIGMA * 1e-38),
    "float32 1e35": lambda x: (x * np.float32(1e35), SIGMA * 1e35),
    "float64 1e-300": lambda x: (x.astype(float) * 1e-300, SIGMA * 1e-300),
    "float64 1e300": lambda x: (x.astype(float) * 1e300, SIGMA * 1e300),
    "int64 top": lambda x: (2**63 - 1 - (whole(x - 60).astype(np.int64) << 50), SIGMA * 2.0**50),
    "uint64 top": lambda x: (~(whole(x - 60).astype(np.uint64) << 50), SIGMA * 2.0**50),
    "constant": lambda x: (np.full_like(x, 7), SIGMA),
    "all NaN": lambda x: (np.full_like(x, np.nan), SIGMA),
}


@pytest.mark.slow
@pytest.mark.parametrize("blind", [False, True], ids=["given", "blind"])
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_values(cupy, name, blind):
    """Their change may be nothing, or too large or too small to square."""
    image, sigma = EXTREMES[name](noisy(grey(32)))
    sigma = None if blind else sigma
    found = rrc_gpu.denoise(cupy.asarray(image), sigma, backend="cuda").get()
    wanted = rrc_gpu.denoise(image, sigma, backend="cpu")
    assert found.dtype == wanted.dtype
    found, wanted, before = (each.astype(np.longdouble) for each in (found, wanted, image))
    np.testing.assert_array_equal(np.isnan(found), np.isnan(wanted))
    change = np.nan_to_num(abs(wanted - before)).max()
    assert np.nan_to_num(abs(found - wanted)).max() <= TOLERANCE * change
