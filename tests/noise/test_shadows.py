"""A camera's shadows keep their brightness."""

import numpy as np
import pytest

from rrc_gpu import denoise
from tests.noise.fields import CAT, demosaiced, to_bytes, to_light, to_tones
from tests.support import add_noise


@pytest.fixture
def rng():
    return np.random.default_rng(9)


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
