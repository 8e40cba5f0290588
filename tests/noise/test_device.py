"""Measuring and treating noise on device arrays, through the strict stand-in for CuPy."""

import pytest

from rrc_gpu import estimate_noise
from tests.cuda.backends import emulated_cupy

from .scenes import KINDS, astronaut, with_noise


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_device_finds_what_the_host_does(kind):
    noisy = with_noise(kind, astronaut())
    expected = estimate_noise(noisy, channel_axis=-1)
    with emulated_cupy() as cupy:
        model = estimate_noise(cupy.asarray(noisy), channel_axis=-1)
    assert (model.kind, model.sigma) == (kind, pytest.approx(expected.sigma, rel=1e-4))


@pytest.mark.slow
def test_a_thin_image_is_measured_on_a_device():
    line = with_noise("white", astronaut())[:2, :, 0]
    with emulated_cupy() as cupy:
        model = estimate_noise(cupy.asarray(line))
    assert model == estimate_noise(line)
