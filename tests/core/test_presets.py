"""Each preset is cleaner than the one before it, and the newer parameters do what they say."""

from dataclasses import replace

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.backends.interface import GroupSpec
from rrc_gpu.backends.reference import nearest_patches
from tests.support import add_noise, colour_photo, grey_photo, psnr


@pytest.mark.parametrize("sigma", [5, 15, 25, 50, 100])
def test_draft_is_not_far_behind_balanced(native, sigma):
    clean = grey_photo(128, 128)
    noisy = add_noise(clean, sigma)
    draft, balanced = (
        psnr(rrc_gpu.denoise(noisy, sigma, preset=p), clean) for p in ("draft", "balanced")
    )
    assert balanced - 0.8 < draft < balanced


def test_draft_works_blind_in_colour(native):
    clean = colour_photo(128, 128)
    noisy = add_noise(clean, 20)
    blind, told = (rrc_gpu.denoise(noisy, s, channel_axis=-1, preset="draft") for s in (None, 20))
    assert psnr(blind, clean) > psnr(told, clean) - 0.15 > psnr(noisy, clean) + 6


def test_nearness_draws_a_group_together():
    guide = np.random.default_rng(0).normal(size=(1, 41, 41))

    def mean_distance(nearness):
        positions, _ = nearest_patches(
            guide, (0, 18, 18), GroupSpec(5, 20, 18, (1,), 1, nearness=nearness)
        )
        return np.hypot(*np.subtract(np.divmod(positions, 41), 18)).mean()

    assert mean_distance(4) < 0.5 * mean_distance(0)


def test_overshoot_and_feedback_are_blends():
    noisy, plain = add_noise(grey_photo(32, 32), 20), Recipe([Pass(5, 16, 5, 5, 2.0)])
    change = rrc_gpu.denoise(noisy, 20, preset=plain) - noisy
    blended = rrc_gpu.denoise(noisy, 20, preset=replace(plain, overshoot=0.2, feedback=0.5))
    np.testing.assert_allclose(blended - noisy, 1.2 * 0.5 * change, atol=1e-3)
