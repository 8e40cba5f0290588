"""The pyramid, which cleans backgrounds and skies."""

import numpy as np
import pytest
from scipy import ndimage

from rrc_gpu import denoise
from rrc_gpu.denoising.stages import stage_of
from rrc_gpu.presets.denoising import STACKED, TUNED
from tests.noise.fields import COINS
from tests.support import add_noise, psnr, slow_except

TUNED_NAMES = slow_except(list(TUNED), "draft", "balanced")


@pytest.fixture
def rng():
    return np.random.default_rng(9)


@pytest.mark.parametrize("sigma", [None, 12])
def test_an_even_area_keeps_no_worms(sigma):
    clean = np.hstack([COINS, np.full((192, 224), 90.0)])
    assert denoise(add_noise(clean, 12), sigma)[:, 230:].std() < 12 / 40


@pytest.mark.parametrize("preset", TUNED_NAMES)
@pytest.mark.parametrize("channels", [1, 3])
def test_the_pyramid_beats_its_own_passes_on_a_smooth_specimen(rng, preset, channels):
    blobs = ndimage.gaussian_filter(rng.standard_normal((channels, 161, 150)), (1, 14, 14))
    clean = 30 + 200 * ndimage.gaussian_filter((blobs > blobs.std()) * 1.0, (0, 6, 6))
    noisy = add_noise(clean, 25)
    pyramid, plain = (
        denoise(noisy, 25, channel_axis=0, preset=p) for p in (preset, TUNED[preset][25])
    )
    assert psnr(pyramid, clean) > psnr(plain, clean) + 0.2


def test_a_stack_gets_a_pyramid_too():
    clean = np.stack([np.hstack([COINS[:96, :64], np.full((96, 128), 90.0)])] * 8)
    pyramid, plain = (
        denoise(add_noise(clean, 20), 20, stack_axis=0, preset=p)[..., 80:].std()
        for p in ("fast", STACKED["fast"][20])
    )
    assert pyramid < 0.7 * plain


def test_a_sigma_map_is_followed_down_the_pyramid():
    sigma = np.repeat([[4.0, 30.0]], 96, axis=1).repeat(128, axis=0)
    left = denoise(add_noise(np.zeros(sigma.shape), sigma), sigma, preset="fast") / sigma
    assert max(left[:, :70].std(), left[:, 122:].std()) < 1 / 30


@pytest.mark.parametrize(
    ("preset", "method", "shape", "depth"),
    [
        ("balanced", "rrc", (512, 512), 3),
        ("balanced", "rrc", (512, 30), 1),
        ("balanced", "rrc", (5, 5), 0),
        ("paper", "rrc", (512, 512), 0),
        ("balanced", "wnnm", (512, 512), 0),
        (TUNED["fast"][25], "rrc", (512, 512), 0),
    ],
)
def test_only_the_tuned_presets_have_coarser_levels(preset, method, shape, depth):
    assert stage_of(preset, method, shape).depth == depth


@pytest.mark.parametrize("peak", [3e2, 3e4, 3e6])
def test_nothing_rings_beside_a_bright_star(peak):
    distance = np.hypot(*(np.indices((128, 128)) - 63.3))
    clean = peak * np.exp(-(distance**2) / 4)
    noisy, beside = add_noise(clean, 5), (distance > 9) & (distance < 40)
    assert np.abs(denoise(noisy, 5, preset="fast") - clean)[beside].max() < 0.7 * 5
