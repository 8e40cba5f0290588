"""What is said, and what is held back, when the noise is not as it was measured."""

import warnings

import numpy as np
import pytest
import skimage.data

from rrc_gpu import NoiseModel, RestorationWarning, denoise, estimate_noise
from tests.support import add_noise, psnr

from .scenes import KINDS, astronaut, camera, grains, shot_noise, with_noise


def white(sigma):
    return NoiseModel.from_dict(
        {"version": 1, "channel_sigma": [sigma], "parts": [{"kind": "white"}]}
    )


def test_structure_that_was_removed_is_put_back():
    clean = camera()
    noisy = add_noise(clean, 3)
    with pytest.warns(RestorationWarning, match="held structure"):
        guarded = denoise(noisy, noise=white(30), preset="fast")
    assert psnr(clean, guarded) > psnr(clean, denoise(noisy, 30, preset="fast")) + 1.5


def test_fine_detail_is_not_taken_for_coarse_grain():
    model = estimate_noise(128 + grains((192, 192), 25, width=1.5))
    clean = skimage.data.text()[:160, :160] // 128 * 30.0 + 30 * (np.arange(160) % 2)
    noisy = clean + grains(clean.shape, 25, width=1.5)
    assert psnr(clean, denoise(noisy, noise=model, preset="fast")) > psnr(clean, noisy)


@pytest.mark.parametrize("kind", KINDS)
def test_true_noise_raises_no_warning(kind):
    with warnings.catch_warnings(action="error"):
        denoise(with_noise(kind, astronaut()), channel_axis=-1, preset="fast")


def test_hot_pixels_are_counted_and_kept():
    noisy = add_noise(camera() / 4, 3)
    hot = np.zeros(noisy.shape, bool)
    hot[5::19, 7::23] = True
    noisy[hot] = 255
    with pytest.warns(RestorationWarning, match="isolated hot or dead pixels") as caught:
        restored = denoise(noisy, preset="fast")
    assert hot.sum() <= int(str(caught[0].message).split()[0]) < 1.1 * hot.sum()  # and some glints
    assert (restored[hot] == 255).all()
    assert psnr(camera()[~hot] / 4, restored[~hot]) > 42


def test_despiking_spares_stars_and_serves_a_given_sigma():
    rows, columns = np.indices((64, 64))
    clean = 200 * np.exp(-((rows - 20) ** 2 + (columns - 20) ** 2) / (2 * 0.8**2))
    noisy = add_noise(clean, 2)
    noisy[45, 45] = 200
    restored = denoise(noisy, 2, despike=True)
    assert restored[20, 20] > 190 and abs(restored[45, 45]) < 3


def test_integer_counts_under_one_photon_ask_for_floats():
    counts = np.random.default_rng(0).poisson(camera() / 500).astype(np.uint16)
    with pytest.warns(RestorationWarning, match="float32"):
        denoise(counts, preset="fast")
    with warnings.catch_warnings(action="error"):
        denoise(counts, preset="fast", dtype=np.float32)


def test_a_negative_is_described_with_no_negative_gain():
    words = str(estimate_noise(255 - shot_noise(camera())))
    assert "stronger in the dark" in words and "gain -" not in words
