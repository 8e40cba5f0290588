"""The noise code on device arrays, through the strict stand-in for CuPy."""

import pytest

from rrc_gpu import denoise, estimate_noise
from rrc_gpu.presets.recipe import Pass, Recipe
from tests.cuda.backends import emulated_cupy
from tests.support import rms

from .scenes import KINDS, astronaut, with_noise

LIGHT = Recipe((Pass(4, 12, 4, 3, shrinkage=4),))


@pytest.mark.parametrize("kind", KINDS)
def test_a_device_finds_and_removes_what_the_host_does(kind):
    noisy = with_noise(kind, astronaut())
    expected = estimate_noise(noisy, channel_axis=-1)
    options = {"channel_axis": -1, "preset": LIGHT, "noise": expected}
    crop = noisy[:23, :26]
    with emulated_cupy() as cupy:
        model = estimate_noise(cupy.asarray(noisy), channel_axis=-1)
        restored = denoise(cupy.asarray(crop), backend="cuda", **options).get()
    assert (model.kind, model.sigma) == (kind, pytest.approx(expected.sigma, rel=1e-4))
    assert rms(restored, denoise(crop, backend="numpy", **options)) < 0.1


def test_a_thin_image_is_measured_on_a_device():
    line = with_noise("white", astronaut())[:2, :, 0]
    with emulated_cupy() as cupy:
        model = estimate_noise(cupy.asarray(line))
    assert model == estimate_noise(line)
