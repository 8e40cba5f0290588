"""Blind denoising of renders, scans, sky images and enlargements."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.transform import iradon, radon

from rrc_gpu import NoiseModel, RestorationWarning, denoise, estimate_noise
from rrc_gpu.backends.reference import HOST
from rrc_gpu.noise import estimation
from rrc_gpu.noise.blank import blank_pixels, solid
from rrc_gpu.noise.intensity import sort_into_bins
from tests.noise.fields import (
    CAT,
    COINS,
    demosaiced,
    shortfall,
    star_field,
    to_bytes,
    to_light,
    to_tones,
)
from tests.noise.scenes import astronaut
from tests.support import add_noise, photograph, psnr, rms

pytestmark = pytest.mark.filterwarnings("ignore:what was removed")


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def colour(picture, sigma=None, **options):
    return denoise(picture, sigma, channel_axis=-1, preset="fast", **options)


@pytest.mark.parametrize("brightness", [30, 1e3, 1e6])
@pytest.mark.parametrize("kind", ["white", "shot"])
def test_a_lamp_does_not_change_the_noise_elsewhere(rng, kind, brightness):
    room = to_light(COINS) + 0.01
    dark = rng.poisson(300 * room) / 300 if kind == "shot" else add_noise(room, 0.02)
    lit = dark.copy()
    lit[8:20, 8:20] += brightness
    without, with_lamp = (denoise(each, preset="fast") for each in (dark, lit))
    assert rms(without[60:], room[60:]) < 0.87 * rms(dark[60:], room[60:])
    assert abs(shortfall(with_lamp, without, room, np.s_[60:])) < 0.3


def test_plateaus_far_apart_are_cleaned_as_well():
    noisy, heights = add_noise(COINS, 6), np.repeat([0, 3e4, -2e4], 64)
    assert shortfall(denoise(noisy + heights) - heights, denoise(noisy), COINS) < 1.2


def test_bins_of_intensity_ignore_how_bright_the_brightest_blocks_are(rng):
    means = np.sort(rng.random(2000))
    bins = [sort_into_bins(means + lamp * (np.arange(2000) > 1960)) for lamp in (1, 1e6)]
    assert np.array_equal(bins[0].of_block, bins[1].of_block) and bins[1].span < 1.1


def test_shot_noise_over_five_decades(rng):
    light = (ndimage.gaussian_filter(COINS, 2) / 255 + 0.1) * np.geomspace(10, 1e6, 192)
    noisy, sigma = rng.poisson(light).astype(np.float32), np.sqrt(light)
    blind, told = (denoise(noisy, given, preset="fast") / sigma for given in (None, sigma))
    assert shortfall(blind, told, light / sigma) < 0.7


def test_a_ct_slice(rng):
    y, x = np.mgrid[-1:1:192j, -1:1:192j]
    body = np.hypot(x / 0.8, y / 0.65) < 1
    density = body + 0.8 * (np.hypot(x, y - 0.35) < 0.12) + 0.07 * (np.hypot(x - 0.3, y) < 0.2)
    angles = np.arange(0, 180, 0.75)
    rays = 0.03 * radon(density, angles)
    counted = -np.log(rng.poisson(1e5 * np.exp(-rays)) / 1e5)
    clean, noisy = (1e3 * iradon(r / 0.03, angles, filter_name="hamming") for r in (rays, counted))
    sigma = rms(noisy[body], clean[body])
    blind, told = (denoise(noisy.round(), given, preset="fast") for given in (None, 1.6 * sigma))
    assert rms(blind[body], clean[body]) < min(1.2 * rms(told[body], clean[body]), 0.6 * sigma)


@pytest.mark.parametrize("way", [Image.Resampling.BICUBIC, Image.Resampling.BILINEAR])
def test_noise_that_was_enlarged_twice(way):
    def enlarged(picture):
        return np.asarray(Image.fromarray(to_bytes(picture)).resize((256, 256), way))

    clean = CAT[:128, :128]
    noisy = to_bytes(add_noise(clean, 14))
    assert shortfall(colour(enlarged(noisy)), enlarged(colour(noisy)), enlarged(clean)) < 1.5


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_texture_through_a_video_codec_is_not_harmed(name):
    clean, file = photograph(name)[100:292, 100:292], io.BytesIO()
    Image.fromarray(to_bytes(add_noise(clean, 9))).save(file, "WEBP", quality=45)
    coded = np.asarray(Image.open(file).convert("L"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert shortfall(denoise(coded, preset="fast"), coded, clean) < 0.5


def test_noise_only_in_a_soft_shadow(rng):
    y, x = np.mgrid[:256, :256]
    hidden = 0.6 / (1 + np.exp((np.hypot(x - 110, (y - 140) / 1.3) - 40) / 10))
    floor = 0.5 + 0.2 * x / 256
    clean, noisy = (to_tones(floor * (1 - h)) for h in (hidden, rng.binomial(48, hidden) / 48))
    assert psnr(denoise(to_bytes(noisy), preset="fast"), clean) > psnr(noisy, clean) + 6


def test_speckle_that_the_channels_share(rng):
    clean = to_light(astronaut()) + 0.01
    noisy = (clean * rng.gamma(30, 1 / 30, (*clean.shape[:2], 1))).astype(np.float32)
    told = np.exp(colour(np.log(noisy), (3 / 30) ** 0.5) + 1 / 60)
    assert shortfall(*map(to_tones, (colour(noisy), told, clean))) < 2.5


def test_a_quiet_subject_in_a_loud_background_keeps_its_rim(rng):
    inside = np.pad(np.ones((130, 130), bool), 31)
    noisy = np.where(inside, add_noise(COINS, 6), rng.normal(120, 70, COINS.shape))
    rim = inside & ~ndimage.binary_erosion(inside, iterations=4)
    restored = denoise(noisy, preset="fast")
    assert shortfall(restored, noisy, COINS, rim) < 0.5
    assert restored[:20].std() < 35


def test_clipped_shadows_keep_no_scratches(rng):
    noisy, _ = demosaiced(rng, 0.1 * to_light(CAT), 30)
    restored = colour(np.rint(5000 * noisy.clip(0)).astype(np.uint16))
    assert ((restored == 0) & (ndimage.median_filter(restored, (5, 5, 1)) > 50)).sum() < 30


def test_only_areas_and_long_lines_are_solid(rng):
    plane = rng.random((1, 120, 120))
    plane[0, 5, 10:30] = plane[0, 40:60, 40:60] = plane[0, :, 100] = 0
    kept = solid(HOST, blank_pixels(HOST, plane))
    assert kept[40:60, 40:60].all() and kept[:, 100].all() and kept.sum() == 400 + 120


def test_unrelated_textured_channels_are_measured_apart():
    clean = np.dstack([photograph(name)[:160, :160] for name in ("brick", "grass", "gravel")])
    noisy = add_noise(clean, np.array([1.0, 8.0, 25.0]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert psnr(colour(noisy)[..., 0], clean[..., 0]) > 42


@pytest.mark.parametrize("width", [0.45, 0.6, 1.0])
def test_stars_are_not_hot_pixels(rng, width):
    clean = star_field(rng, 1500, width)
    noisy = add_noise(clean, 5)
    assert "hot" not in str(estimate_noise(noisy))
    stars = clean > 560
    assert (denoise(noisy, despike=True, preset="fast") - 500)[stars].sum() == pytest.approx(
        (clean - 500)[stars].sum(), rel=0.03
    )


def test_dark_outliers_among_stars_are_reported_and_removed(rng):
    clean = star_field(rng, 60, 1.5)
    dead = rng.random(clean.shape) < 0.005
    noisy = add_noise(clean, 10) - dead * rng.uniform(55, 85, clean.shape)
    with pytest.warns(RestorationWarning, match="hot or dead"):
        denoise(noisy, preset="draft")
    assert abs((denoise(noisy, despike=True, preset="fast") - clean)[dead].mean()) < 5


@pytest.fixture
def odds_of_silence(monkeypatch):
    def set_to(odds):
        judged = estimation._judged
        silent = np.full(1, odds)
        monkeypatch.setattr(estimation, "_judged", lambda s: judged(s)._replace(silent=silent))

    return set_to


def test_being_unsure_is_a_warning_and_is_stored(odds_of_silence):
    odds_of_silence(0.3)
    noisy = add_noise(COINS, 8)
    model = NoiseModel.from_dict(estimate_noise(noisy).as_dict())
    assert (str(model), model.sigma) == ("could not measure the noise", 0)
    with pytest.warns(RestorationWarning, match="could not measure the noise.*--sigma"):
        assert np.array_equal(denoise(noisy), noisy)


def test_no_noise_is_no_warning(odds_of_silence, recwarn):
    odds_of_silence(6.0)
    noisy = add_noise(COINS, 8)
    assert str(estimate_noise(noisy)) == "no noise"
    assert np.array_equal(denoise(noisy), noisy) and not recwarn


@pytest.mark.parametrize("kind", ["white", "poisson", "correlated"])
def test_a_named_kind_overrules_a_verdict_of_no_noise(odds_of_silence, kind):
    odds_of_silence(9.0)
    noisy = add_noise(COINS, 12)
    assert psnr(denoise(noisy, noise=kind, preset="fast"), COINS) > psnr(noisy, COINS) + 3
