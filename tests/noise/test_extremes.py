"""Extreme sizes, units and contents."""

import tracemalloc
import warnings

import numpy as np
import pytest

from rrc_gpu import Pass, Recipe, RestorationWarning, denoise, estimate_noise
from tests.support import add_noise, denoise_and_report, psnr, rms

from .scenes import KINDS, astronaut, axis_of, camera, with_noise


@pytest.mark.slow
def test_a_13_megapixel_frame_takes_bounded_memory_and_has_no_seams():
    clean = np.add.outer(
        np.linspace(40, 120, 3051, dtype="f4"), np.linspace(0, 80, 4231, dtype="f4")
    )
    noise = np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    noisy = (clean + 10 * noise).round().astype(np.uint8)
    light = Recipe((Pass(4, 8, 4, 3, shrinkage=8),))  # bands and buffers are those of any recipe
    tracemalloc.start()
    try:
        restored = denoise(noisy, preset=light)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * noisy.size
    error = np.square(restored - clean)[8:-8, 8:-8]
    assert error.mean() < 0.3 * 10**2
    for axis in (0, 1):
        lines = error.mean(axis=axis)
        lines = lines[: len(lines) // 4 * 4].reshape(-1, 4)  # by their place in the grid
        assert np.abs(lines / lines.mean(axis=0) - 1).max() < 0.25


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [
        (np.uint16, 257, 0),
        (np.uint16, 16, 0),
        (np.float32, 1 / 255, 0),
        (np.float32, 2e-6 / 255, -1e-6),
        (np.uint16, 1, 30000),
        (np.float32, 1, 30000),
    ],
)
def test_any_units_gain_what_eight_bits_gain(dtype, gain, offset, given):
    clean = camera(96)
    noisy = add_noise(clean, 15).round().clip(0, 255)
    expected = psnr(clean, denoise(noisy.astype(np.uint8), 15 if given else None))
    restored = denoise((noisy * gain + offset).astype(dtype), 15 * gain if given else None)
    assert restored.dtype == dtype
    assert psnr(clean, (restored.astype(float) - offset) / gain) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("noise", ["auto", *KINDS])
def test_sigma_zero_gives_the_input_back(noise):
    noisy = add_noise(camera(48), 15)
    restored, (model,) = denoise_and_report(noisy, 0, noise=noise)
    np.testing.assert_array_equal(restored, noisy)
    assert not np.shares_memory(restored, noisy)
    assert model.sigma == 0


@pytest.mark.parametrize("noise", ["auto", *KINDS])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint16(900), np.float32(0), np.float64(0.1)])
def test_a_constant_image_comes_back_with_an_estimate_of_zero(value, noise):
    flat = np.full((40, 40, 3), value)
    restored, (model,) = denoise_and_report(flat, channel_axis=-1, noise=noise)
    np.testing.assert_array_equal(restored, flat)
    assert model.sigma == 0


@pytest.mark.parametrize("kind", KINDS)
def test_one_constant_channel_stays_constant(kind):
    clean = astronaut()
    noisy = with_noise(kind, clean)
    clean[..., 2] = noisy[..., 2] = 0
    restored, (model,) = denoise_and_report(noisy, channel_axis=-1, preset="fast")
    assert model.kind == kind
    assert np.abs(restored[..., 2]).max() < 1e-3
    assert rms(restored, clean) < 0.65 * rms(noisy, clean)


def test_a_likely_unit_mix_up_is_named():
    noisy = add_noise(camera(48), 25)
    with pytest.warns(RestorationWarning, match="did you mean 25/255") as caught:
        denoise(noisy / 255, 25)
    assert caught[0].filename == __file__
    with pytest.warns(RestorationWarning, match="meant for a 0–1 scale"):
        denoise(noisy.clip(0, 255).astype(np.uint8), 25 / 255)
    with warnings.catch_warnings(action="error"):
        denoise(noisy / 255, 25 / 255)
        denoise(noisy, 25)


@pytest.mark.parametrize("noise", ["auto", *KINDS])
@pytest.mark.parametrize("shape", [(1, 1), (1, 500), (5, 5), (8, 8), (37, 53), (0, 16, 16)])
def test_odd_shapes_come_back(shape, noise):
    noisy = add_noise(np.full(shape, 100.0), 10)
    restored = denoise(noisy, noise=noise)
    assert (restored.shape, restored.dtype) == (shape, noisy.dtype)
    assert np.square(restored - 100).sum() <= np.square(noisy - 100).sum()


@pytest.mark.parametrize("sigma", [None, 20])
def test_pure_noise_comes_out_nearly_flat(sigma):
    restored = denoise(add_noise(np.zeros((128, 128)), 20), sigma)
    assert restored.std() < 0.1 * 20
    assert np.abs(restored).max() < 0.5 * 20


@pytest.mark.parametrize("scene", [camera, astronaut])
def test_a_clean_photograph_is_almost_unchanged(scene):
    assert rms(scene(), denoise(scene(), channel_axis=axis_of(scene()))) < 255 / 10 ** (42 / 20)


def test_each_frame_gets_its_own_estimate():
    frames = np.stack([add_noise(camera(96), sigma, seed=sigma) for sigma in (6, 35)])
    restored, models = denoise_and_report(frames)
    assert [model.sigma for model in models] == pytest.approx([6, 35], rel=0.1)
    np.testing.assert_array_equal(restored, [denoise(frame) for frame in frames])


def test_a_map_follows_noise_that_varies_across_the_image():
    clean, sigma = camera(128), np.linspace(3, 40, 128) * np.ones((128, 1))
    noisy = add_noise(clean, sigma)
    single = max(psnr(clean, denoise(noisy, level)) for level in (20, 25, 30, 35))
    assert psnr(clean, denoise(noisy, sigma)) > single + 0.5


@pytest.mark.parametrize("kind", KINDS)
def test_the_same_run_twice_gives_the_same_bits(kind):
    noisy = with_noise(kind, camera(128))
    assert estimate_noise(noisy).kind == kind
    np.testing.assert_array_equal(denoise(noisy, workers=1), denoise(noisy.copy(), workers=3))
