"""What `denoise` promises for any input, with a given σ."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import rrc_gpu
from rrc_gpu import Pass, Recipe, denoise
from tests.support import add_noise, colour_photo, grey_photo, psnr, rms

CLEAN = grey_photo(48, 52)
NOISY = add_noise(CLEAN, 25)
PRESETS = ["fast", "balanced", "best", "paper"]


@pytest.mark.parametrize("preset", PRESETS)
def test_noise_is_removed(preset):
    assert psnr(denoise(NOISY, 25, preset=preset), CLEAN) > psnr(NOISY, CLEAN) + 6.5


def test_colour_beats_separate_channels():
    clean = colour_photo()
    noisy = add_noise(clean, 25)
    separate = denoise(noisy.transpose(2, 0, 1), 25).transpose(1, 2, 0)
    assert psnr(denoise(noisy, 25, channel_axis=-1), clean) > psnr(separate, clean) + 1


@given(st.floats(-30, 30), st.floats(-1e6, 1e6), st.sampled_from([1, -1]))
@example(-200, 0, 1)
@example(200, 0, 1)
def test_results_follow_scale_and_offset(exponent, offset, sign):
    gain = 10.0**exponent
    image = (sign * NOISY.astype(np.float64) + offset) * gain
    result = sign * (denoise(image, 25 * gain) / gain - offset)
    assert rms(result, denoise(NOISY, 25)) < 0.2


@pytest.mark.parametrize(("gain", "offset"), [(16, 0), (1e-8, -1e-6), (1, 30000)])
def test_paper_works_off_its_own_scale(gain, offset):
    result = denoise(NOISY.astype(float) * gain + offset, 25 * gain, preset="paper")
    own = psnr(denoise(NOISY, 25, preset="paper"), CLEAN)
    assert psnr((result - offset) / gain, CLEAN) > own - 0.2


def test_faint_noise_beside_a_bright_object_is_removed():
    clean = np.zeros((64, 64))
    clean[:, 32:] = 50000
    assert rms(denoise(add_noise(clean, 5), 5), clean) < 1.2


def test_every_small_shape():
    for height in range(1, 13):
        for width in range(1, 13):
            image = NOISY[:height, :width]
            result = denoise(image, 25)
            assert result.shape == image.shape
            assert rms(result, image) < 50


@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from(PRESETS), st.integers(1, 4))
@example(1, 500, "balanced", 1)
@example(1, 1, "paper", 3)
def test_any_shape(height, width, preset, channels):
    if preset == "paper":
        height, width = min(height, 20), min(width, 20)
    clean = np.full((channels, height, width), 100.0)
    noisy = add_noise(clean, 20)
    result = denoise(noisy, 20, channel_axis=0, preset=preset)
    assert result.shape == noisy.shape
    assert rms(result, clean) <= (0.6 if min(height, width) > 15 else 1.1) * rms(noisy, clean)


@pytest.mark.parametrize("shape", [(0, 8, 8), (0, 8), (8, 0), (2, 0, 8, 8)])
def test_empty_arrays(shape):
    assert denoise(np.zeros(shape, np.uint8), 5).shape == shape


@pytest.mark.parametrize(
    "view",
    [
        np.asfortranarray,
        lambda a: a[::-1, ::-1],
        lambda a: a[::2, 1::3],
        lambda a: np.broadcast_to(a[:1], a.shape),
        lambda a: np.frombuffer(b"\0" + a.tobytes(), a.dtype, offset=1).reshape(a.shape),
    ],
)
def test_any_strides(view):
    image = view(NOISY)
    before = image.copy()
    np.testing.assert_array_equal(denoise(image, 25), denoise(before.copy(), 25))
    np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize("dtype", [*"bBhHiIqQefdg", ">u2", ">f4"])
def test_any_real_dtype(dtype):
    values = np.rint(NOISY / 2).clip(0, 127)
    result = denoise(values.astype(dtype), 12)
    assert result.dtype == np.dtype(dtype)
    assert np.abs(result.astype(float) - denoise(values, 12).clip(0, None)).max() < 2
    assert rms(result, denoise(values, 12)) < 0.35


@pytest.mark.parametrize("dtype", "bBhHiIqQ")
def test_integers_at_their_limits_do_not_wrap(dtype):
    limits = np.iinfo(dtype)
    top = CLEAN > 100
    image = np.where(top, np.array(limits.max, dtype), np.array(limits.min, dtype))
    result = denoise(image, limits.max / 20).astype(float)
    assert result[top].min() > 0.6 * limits.max
    assert result[~top].max() < 0.4 * limits.max


def test_booleans_stay_boolean():
    np.testing.assert_array_equal(denoise(CLEAN > 100, 0.01), CLEAN > 100, strict=True)


@given(st.floats(-1e30, 1e30), st.floats(0, 1e6), st.sampled_from(PRESETS[:3]))
def test_a_constant_image_comes_back(value, sigma, preset):
    image = np.full((20, 23), value)
    np.testing.assert_allclose(denoise(image, sigma, preset=preset), image, 1e-12, 1e-5 * sigma)


@pytest.mark.parametrize("preset", PRESETS)
def test_sigma_zero_gives_a_copy(preset):
    result = denoise(NOISY, 0, preset=preset)
    np.testing.assert_array_equal(result, NOISY)
    assert not np.shares_memory(result, NOISY)


@pytest.mark.parametrize("sigma", [1e-300, 1e-9, 1e-3])
def test_a_tiny_sigma_changes_little(sigma):
    image = NOISY.astype(float)
    assert np.abs(denoise(image, sigma) - image).max() <= 8.001 * sigma


@given(st.integers(0, 99), st.sampled_from([np.nan, np.inf, -np.inf]), st.floats(0.001, 0.05))
def test_holes_come_back_and_do_not_spread(seed, value, share):
    holes = np.random.default_rng(seed).random(NOISY.shape) < share
    image = np.where(holes, np.float32(value), NOISY)
    result = denoise(image, 25)
    np.testing.assert_array_equal(result[holes], image[holes])
    assert rms(result[~holes], CLEAN[~holes]) < 1.15 * rms(denoise(NOISY, 25), CLEAN)


def test_a_hole_in_one_channel_stays_there():
    image = add_noise(colour_photo(30, 30), 25)
    image[5:9, 7, 1] = np.nan
    np.testing.assert_array_equal(np.isnan(denoise(image, 25, channel_axis=2)), np.isnan(image))


def test_an_image_of_holes():
    assert np.isnan(denoise(np.full((9, 9), np.nan), 1)).all()


def test_a_no_data_value_leaves_the_rest_alone():
    image = NOISY.copy()
    image[:12] = np.finfo(np.float32).min
    result = denoise(image, 25)
    np.testing.assert_array_equal(result[:12], image[:12])
    assert rms(result[16:], CLEAN[16:]) < 1.3 * rms(denoise(NOISY, 25)[16:], CLEAN[16:])


@pytest.mark.parametrize("axis", range(4))
def test_batches_and_channel_axes(axis):
    batch = np.stack([add_noise(colour_photo(20, 24), 25, seed) for seed in (0, 1)])
    expected = [denoise(image, 25, channel_axis=-1) for image in batch]
    result = denoise(np.moveaxis(batch, -1, axis), 25, channel_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, -1), expected)


def test_other_channel_counts_are_independent():
    image = np.stack([NOISY, NOISY[::-1] * 2])
    expected = [denoise(image[0], 25), denoise(image[1], 50)]
    np.testing.assert_array_equal(denoise(image, [25, 50], channel_axis=0), expected)


def test_progress_rises_to_one():
    fractions = []
    denoise(np.stack([NOISY, NOISY]), 25, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert 0 < fractions[0] < 0.5
    assert fractions[-1] == 1


def test_a_recipe_is_followed():
    gentle, firm = (Recipe([Pass(6, 32, 4, 10, shrinkage=c, reference_gain=0)]) for c in (0.01, 9))
    assert rms(denoise(NOISY, 25, preset=gentle), NOISY) < rms(
        denoise(NOISY, 25, preset=firm), NOISY
    )


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"image": np.zeros(9)}, "image"),
        ({"image": "noisy.png"}, "image"),
        ({"image": np.zeros((9, 9), complex)}, "image"),
        ({"image": np.zeros((9, 9, 3))}, "channel_axis=-1"),
        ({"image": np.zeros((9, 9, 3)), "channel_axis": 3}, "channel_axis"),
        ({"image": np.zeros((9, 9, 3)), "channel_axis": 1.0}, "channel_axis"),
        ({"channel_axis": 0}, "channel_axis"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"sigma": "25"}, "sigma"),
        ({"sigma": True}, "sigma"),
        ({"sigma": [1, 2]}, "sigma"),
        ({"preset": "quick"}, "preset"),
        ({"preset": None}, "preset"),
        ({"method": "bm3d"}, "method"),
        ({"noise": "pink"}, "noise"),
        ({"strength": -1}, "strength"),
        ({"backend": "gpu"}, "backend"),
        ({"backend": None}, "backend"),
        ({"workers": 0}, "workers"),
        ({"workers": 1.5}, "workers"),
        ({"progress": True}, "progress"),
    ],
)
def test_wrong_arguments_are_named(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        denoise(**{"image": NOISY, "sigma": 25, **arguments})


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: Pass(17, 32, 4, 10, 1), "patch_size"),
        (lambda: Pass(6, 32.0, 4, 10, 1), "group_size"),
        (lambda: Pass(6, 32, 4, 10, np.inf), "shrinkage"),
        (lambda: Recipe(()), "passes"),
        (lambda: Recipe([1]), "passes"),
    ],
)
def test_wrong_recipes_are_named(make, named):
    with pytest.raises((ValueError, TypeError), match=named):
        make()


def test_every_public_name_loads():
    assert all(getattr(rrc_gpu, name).__doc__ for name in rrc_gpu.__all__)
