"""Joining frames gains where they are alike, and loses nothing where they are not."""

import numpy as np
import pytest
import scipy.ndimage
import skimage.data

import rrc_gpu
from tests.stacks.support import SIGMA, filmed, gain, still
from tests.support import add_noise, denoise_and_report, psnr, slow_except

pytestmark = pytest.mark.filterwarnings("ignore::rrc_gpu.RestorationWarning")


@pytest.mark.parametrize("preset", ["draft", "fast", "balanced", "best"])
@pytest.mark.parametrize("sigma", [5.0, 50.0])
def test_every_tuned_preset_gains_on_a_slow_pan(preset, sigma):
    assert gain(filmed([(120, 200 + t) for t in range(8)], 56), sigma=sigma, preset=preset) > 2


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_a_pan_of_twelve_pixels_a_frame(sigma):
    assert gain(filmed([(100 + t, 150 + 12 * t) for t in range(8)], 112), sigma=sigma) > 2


def test_a_shaky_hand():
    generator, scene = np.random.default_rng(0), skimage.data.camera()[60:260, 140:340] * 1.0
    frames = [
        scipy.ndimage.shift(scipy.ndimage.rotate(scene, turn, reshape=False), step)[44:156, 44:156]
        for turn, step in zip(
            generator.normal(0, 1, 8), generator.normal(0, 7, (8, 2)), strict=True
        )
    ]
    assert gain(np.stack(frames)) > 1.5


def test_opposite_edges_do_not_leak_into_each_other():
    clean = filmed([(100 + y, 200 + 2 * t) for t, y in enumerate([1, 1, 1, 0, 1, 2, 1, 1])], 96)
    errors = np.square(rrc_gpu.denoise(add_noise(clean, SIGMA), SIGMA, stack_axis=0) - clean)
    assert errors[:, [0, -1]].mean(axis=2).max() < 4 * errors.mean()


def pages():
    names = ("camera", "brick", "moon", "coins", "gravel", "page")
    return np.concatenate([filmed([(90, 150)], 96, name) for name in names])


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_unrelated_pages_stay_apart(sigma):
    noisy = add_noise(pages(), SIGMA)
    np.testing.assert_array_equal(
        rrc_gpu.denoise(noisy, sigma, stack_axis=0), rrc_gpu.denoise(noisy, sigma)
    )


def thick_slices():
    volume = scipy.ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(40, 80, 80)), 3)
    return 128 + 90 * np.tanh(volume[::5] / volume.std())


HARD = {
    "scene cuts": lambda: np.concatenate([still(3, 64, n) for n in ("camera", "brick", "coins")]),
    "two frames": lambda: still(2),
    "thick slices": thick_slices,
    "tiny frames": lambda: still(12, 9),
}


@pytest.mark.parametrize("sigma", slow_except([SIGMA, None], None))
@pytest.mark.parametrize("name", HARD)
def test_never_worse_than_frame_by_frame(name, sigma):
    assert gain(HARD[name](), sigma=sigma) > -0.1


@pytest.mark.parametrize("sigma", slow_except([SIGMA, None], None))
def test_a_blank_stack_keeps_little_noise(sigma):
    """Single frames keep less still, since their pyramid need not spare points that come and go."""
    noisy = add_noise(np.full((8, 96, 96), 100.0), SIGMA)
    assert rrc_gpu.denoise(noisy, sigma, stack_axis=0).std() < SIGMA / 25


@pytest.mark.parametrize(
    ("order", "dither"), [([0] * 5, 0), ([0, 1] * 3, 0), ([0, 0, 1, 1], 0), ([0, 0, 1, 1], 0.5)]
)
def test_frames_that_repeat(order, dither):
    noisy = add_noise(add_noise(still(3), SIGMA)[order], dither, seed=5)
    assert gain(still(len(order)), noisy, sigma=None) > -0.1


def test_frames_of_unequal_noise():
    clean = still(6)
    noisy = clean + add_noise(0 * clean, 1) * np.reshape([4, 30, 4, 12, 30, 12], (-1, 1, 1))
    joint, apart = (rrc_gpu.denoise(noisy, stack_axis=axis) for axis in (0, None))
    assert min(psnr(a, c) - psnr(b, c) for a, b, c in zip(joint, apart, clean, strict=True)) > -0.1


def grain(clean):
    return clean + scipy.ndimage.gaussian_filter(add_noise(0 * clean, 40), (0, 0.8, 0.8))


NOISES = {
    "shot": lambda clean: np.random.default_rng(0).poisson(clean / 8) * 8.0,
    "counts": lambda clean: np.random.default_rng(0).poisson(clean / 150) * 150.0,
    "speckle": lambda clean: clean * np.random.default_rng(0).gamma(8, 1 / 8, clean.shape),
    "grain": grain,
    "clipped": lambda clean: add_noise(clean, 30).clip(0, 255).round().astype(np.uint8),
    "banding": lambda clean: add_noise(clean, 10) + add_noise(0 * clean[..., :1], 8, seed=2),
    "by position": lambda clean: clean + add_noise(0 * clean, 1) * np.linspace(4, 35, 128),
}


@pytest.mark.parametrize("name", slow_except(NOISES, "shot"))
def test_every_kind_of_noise_gains(name):
    clean = filmed([(100, 180 + 2 * t) for t in range(6)], 128)
    assert gain(clean, NOISES[name](clean), sigma=None, preset="fast") > 1


@pytest.mark.parametrize("channels", slow_except([2, 3, 5], 3))
@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_colour_and_other_channels_gain(channels, sigma):
    clean = filmed([(60, 170 + t) for t in range(6)], 64, "astronaut")[..., np.arange(channels) % 3]
    assert gain(clean, sigma=sigma, channel_axis=-1, preset="fast") > 1.5


@pytest.mark.parametrize("radius", slow_except([0.7, 1.0, 1.5, 2.5], 1.0))
def test_a_flash_stays_in_its_frame(radius):
    noisy, (y, x) = add_noise(still(11), SIGMA), np.ogrid[:64, :64]
    rows, columns = [14, 14, 47, 47], [17, 44, 17, 44]
    flashing = noisy.copy()
    for row, column in zip(rows, columns, strict=True):
        flashing[5] += 5 * SIGMA * np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * radius**2))

    def heights(axis):
        lit, dark = (rrc_gpu.denoise(each, SIGMA, stack_axis=axis) for each in (flashing, noisy))
        return (lit - dark)[:, rows, columns].mean(axis=1) / (5 * SIGMA)

    joint = heights(0)
    assert joint[5] > 0.9 * heights(None)[5]
    assert np.abs(np.delete(joint, 5, axis=0)).max() < 0.1


def test_a_long_dark_tail_gives_no_specks_but_a_dark_flash_stays():
    noisy = 128 + 8 * (3 - np.random.default_rng(0).gamma(9, 1 / 3, (8, 128, 128)))
    noisy[4, 60:63, 60:63] -= 80
    restored = rrc_gpu.denoise(noisy, 8, stack_axis=0, preset="fast")
    assert restored[4, 61, 61] < 70
    restored[3:6, 55:68, 55:68] = 128
    assert scipy.ndimage.label(restored < 112)[1] < 8


def test_differences_tell_noise_from_texture():
    sand = scipy.ndimage.gaussian_filter(np.random.default_rng(3).normal(128, 25, (96, 96)), 0.4)
    noisy = add_noise(np.stack([sand] * 6), 8)
    assert rrc_gpu.estimate_noise(noisy, stack_axis=0).sigma == pytest.approx(8, rel=0.05)
    assert rrc_gpu.estimate_noise(noisy).sigma > 12


@pytest.mark.slow
def test_one_model_serves_a_long_film():
    noisy = add_noise(filmed([(120, 150 + t) for t in range(110)], 40), 6)
    _, models = denoise_and_report(noisy, stack_axis=0, preset="fast")
    assert [model.sigma for model in models] == pytest.approx([6] * 110, rel=0.12)
    assert np.abs(np.diff([model.sigma for model in models])).max() < 0.3


def test_the_level_may_drift():
    levels = np.linspace(10, 22, 30)
    noisy = still(30) + add_noise(np.zeros((30, 64, 64)), 1) * levels[:, None, None]
    _, models = denoise_and_report(noisy, stack_axis=0, preset="fast")
    assert [model.sigma for model in models] == pytest.approx(levels, rel=0.12)


def test_a_clean_film_is_left_alone():
    clean = filmed([(100, 150 + 3 * t) for t in range(6)], 128).astype(np.uint8)
    clean[:, 30:70, 30:70] = filmed([(0, 5 * t) for t in range(6)], 40, "gravel")
    assert np.abs(rrc_gpu.denoise(clean, stack_axis=0) * 1.0 - clean).mean() < 1


@pytest.mark.parametrize(("name", "least"), [("carphone", 35.5), ("bikes", 34.7), ("mni", 35.2)])
def test_the_reported_stacks(data_folder, name, least):
    clean = np.load(data_folder / "stacks" / f"{name}.npy")
    assert psnr(rrc_gpu.denoise(add_noise(clean, SIGMA), stack_axis=0), clean) > least - 0.1
