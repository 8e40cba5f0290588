"""Backgrounds, shadows and skies."""

import io
import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from rrc_gpu import NoiseModel, deblock, denoise
from rrc_gpu.api.denoising import denoise_and_report
from rrc_gpu.cli import main
from rrc_gpu.presets.deblocking import PRESETS
from rrc_gpu.presets.denoising import STACKED, TUNED
from rrc_gpu.restore.stages import stage_of
from tests.noise.fields import CAT, COINS, demosaiced, to_bytes, to_light, to_tones
from tests.support import add_noise, psnr, rms, slow_except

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
    blobs = ndimage.gaussian_filter(rng.standard_normal((channels, 161, 150)), (1, 8, 8))
    clean = 30 + 200 * ndimage.gaussian_filter((blobs > blobs.std()) * 1.0, (0, 3, 3))
    noisy = add_noise(clean, 25)
    pyramid, plain = (
        denoise(noisy, 25, channel_axis=0, preset=p) for p in (preset, TUNED[preset][25])
    )
    assert psnr(pyramid, clean) > psnr(plain, clean) + (0.03 if preset in ("fast", "best") else 0.2)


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


def phone_shadows(rng):
    return map(to_tones, demosaiced(rng, 0.02 + 0.15 * to_light(CAT), 45))


@pytest.mark.parametrize("unit", [1, 1 / 255])
def test_shadows_keep_their_brightness(rng, unit):
    noisy, clean = phone_shadows(rng)
    noisy = to_bytes(noisy)
    restored = denoise(noisy * np.float32(unit), channel_axis=-1, preset="fast") / unit
    before, after = (np.abs((each - clean).mean(axis=(0, 1))).max() for each in (noisy, restored))
    assert before > 2 and after < before / 2


def test_linear_light_and_white_noise_are_not_lifted(rng):
    noisy, clean = demosaiced(rng, 0.1 + 0.5 * to_light(CAT), 100)
    restored = denoise(noisy.clip(0, 1), channel_axis=-1, preset="fast")
    assert restored.mean() == pytest.approx(clean.mean(), rel=0.005)
    dark = 50 + CAT / 8
    restored = denoise(to_bytes(add_noise(dark, 15)), channel_axis=-1, preset="fast")
    assert restored.mean() == pytest.approx(dark.mean(), abs=0.3)


@pytest.mark.parametrize("sigma", [None, 10])
def test_grain_is_a_share_of_the_removed_luminance(sigma):
    noisy = add_noise(CAT[:96, :96], 10)
    plain, grainy = (
        denoise(noisy, sigma, channel_axis=-1, preset="draft", grain=g) for g in (0, 0.3)
    )
    expected = 0.3 * (noisy - plain).mean(axis=-1, keepdims=True)
    assert np.abs(grainy - plain - expected).max() < 1e-3
    grey = noisy[..., 0]
    assert denoise(grey, sigma, preset="draft", grain=1) == pytest.approx(grey, abs=1e-3)


def test_grain_dithers_an_eight_bit_sky():
    clean = 140 + np.linspace(0, 7, 256)[:, None] * np.ones(256)
    noisy = to_bytes(add_noise(clean, 3))
    plain, grainy = (
        rms(ndimage.gaussian_filter(denoise(noisy, grain=g) - clean, 4), 0) for g in (0, 0.15)
    )
    assert grainy < min(0.13, 0.7 * plain)


@pytest.mark.parametrize("grain", [-0.1, 1.5, float("nan")])
def test_grain_is_from_0_to_1(grain):
    with pytest.raises(ValueError, match="grain must be from 0 to 1"):
        denoise(COINS, grain=grain)


def magnitude(clean, sigma):
    return np.hypot(add_noise(clean, sigma, 1), add_noise(0 * clean, sigma, 2))


@pytest.mark.parametrize("sigma", [None, 12])
def test_rician_noise_leaves_dim_tissue_unlifted(sigma):
    clean = ndimage.gaussian_filter(np.kron([[0, 18, 60], [90, 0, 25]], np.ones((72, 64))), 1)
    noisy = magnitude(clean, 12)
    restored, (model,) = denoise_and_report(noisy, sigma, noise="rician", preset="fast")
    assert model.kind == "rician" and model.sigma == pytest.approx(12, rel=0.06)
    assert NoiseModel.from_dict(model.as_dict()) == model
    dim = np.s_[10:62, 74:118]
    assert noisy[dim].mean() > 21 and restored[dim].mean() == pytest.approx(18, rel=0.06)
    assert restored.min() > -1e-3 and restored[:60, :54].mean() < 4
    assert denoise_and_report(noisy, strength=0)[1][0].kind != "rician"


def test_the_command_takes_both_and_resumes_by_them(tmp_path, capsys):
    noisy, source, output = (
        magnitude(COINS[:64, :64] / 4, 10),
        tmp_path / "a.npy",
        tmp_path / "b.npy",
    )
    np.save(source, noisy)
    words = ["denoise", str(source), "-o", str(output), "--resume", "--json", "--noise", "rician"]
    assert main([*words, "--sigma", "10", "--grain", "0.2"]) == 0
    assert json.loads(capsys.readouterr().out)["noise"]["kind"] == "rician"
    assert np.array_equal(np.load(output), denoise(noisy, 10, noise="rician", grain=0.2))
    assert main([*words, "--sigma", "10"]) == 1
    assert "other settings" in capsys.readouterr().err


def jpeg_sky(quality):
    y, x = np.mgrid[:320, :320] / 320
    clean, file = (
        to_bytes([70, 110, 170] + (x * x + 0.7 * y)[..., None] * [70, 60, 35]),
        io.BytesIO(),
    )
    Image.fromarray(clean).save(file, "JPEG", quality=quality)
    return clean, file.getvalue(), np.asarray(Image.open(file))


@pytest.mark.parametrize("preset", TUNED_NAMES)
def test_a_jpeg_sky_loses_its_terraces(preset):
    clean, file, plain = jpeg_sky(10)
    assert psnr(deblock(file, preset=preset), clean) > psnr(plain, clean) + 4
    assert (
        psnr(deblock(plain, channel_axis=-1, quality=10, preset=preset), clean)
        > psnr(plain, clean) + 3
    )


def test_a_recipe_of_ones_own_keeps_its_widths():
    clean, file, plain = jpeg_sky(10)
    assert psnr(deblock(file, preset=PRESETS["draft"]), clean) < psnr(plain, clean) + 2
