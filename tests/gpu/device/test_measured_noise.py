"""Whatever the estimator finds, the GPU finds and treats it as the CPU does."""

import numpy as np
import pytest
from PIL import Image

from rrc_gpu import estimate_noise
from tests.noise.scenes import KINDS, with_noise
from tests.support import slow_except

from .support import (
    COLOUR,
    assert_denoises_like_the_cpu,
    colour,
    grey,
    noisy,
    pan,
    whole,
    with_holes,
)

pytestmark = pytest.mark.gpu

# Each takes a random generator, and gives the image and further arguments.
CASES = {
    "white grey": lambda random: (noisy(grey()), {}),
    "white colour": lambda random: (whole(noisy(colour())), COLOUR),
    "holes": lambda random: (with_holes(noisy(grey())), {}),
    "shot noise": lambda random: (
        random.poisson(np.linspace(3, 200, 96) * grey(96) / 130).astype(np.uint16),
        {},
    ),
    "few photons": lambda random: (
        random.poisson(np.linspace(0.1, 2, 64) * np.ones((64, 1))).astype(np.uint8),
        {"noise": "poisson"},
    ),
    "correlated": lambda random: (with_noise("correlated", grey(96)), {}),
    "clipped": lambda random: (whole(noisy(grey(64) - 100, 25)), {}),
    "banding": lambda random: (noisy(grey(96), 8) + random.normal(0, 8, (96, 1)), {}),
    "spikes": lambda random: (
        np.where(random.random((64, 64)) < 0.01, np.float32(255), noisy(grey(64), 5)),
        {"despike": True},
    ),
    "six bands": lambda random: (noisy(np.dstack([colour(), colour() ** 1.1 / 2]), 10), COLOUR),
    "mosaic": lambda random: (noisy(grey(96) * np.tile([[0.5, 1], [1, 0.7]], (48, 48)), 5), {}),
    "stack": lambda random: (noisy(pan(grey, 5)), {"stack_axis": 0}),
    "colour stack": lambda random: (
        whole(noisy(pan(colour, 4))),
        {"stack_axis": 0, "preset": "draft", **COLOUR},
    ),
}


@pytest.mark.parametrize("name", slow_except(CASES, "white colour"))
def test_blind_denoising(name):
    image, options = CASES[name](np.random.default_rng(1))
    assert_denoises_like_the_cpu(image, **options)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [None, 15])
@pytest.mark.parametrize("kind", KINDS)
def test_a_named_kind_of_noise_in_a_device_array(cupy, kind, sigma):
    image = cupy.asarray(whole(with_noise(kind, colour(64))))
    assert_denoises_like_the_cpu(image, sigma, noise=kind, preset="fast", **COLOUR)


@pytest.mark.slow
def test_a_real_photograph(data_folder):
    photo = Image.open(data_folder / "cc15" / "5dmark3_iso3200_1_real.png").convert("RGB")
    assert_denoises_like_the_cpu(np.asarray(photo)[200:296, 180:276], **COLOUR)


@pytest.mark.parametrize("kind", KINDS)
def test_a_device_array_has_the_noise_of_its_host_copy(cupy, kind):
    image = with_noise(kind, colour(160))
    assert estimate_noise(cupy.asarray(image), **COLOUR) == estimate_noise(image, **COLOUR)


def test_a_thin_image_is_measured(cupy):
    line = noisy(grey(160))[:2]
    assert estimate_noise(cupy.asarray(line)) == estimate_noise(line)
