import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.analysis import metrics
from rrc_gpu.analysis.metrics import psnr, ssim
from tests.analysis.support import skimage_scores
from tests.support import add_noise, colour_photo, grey_photo


@given(
    st.integers(11, 70),
    st.integers(11, 70),
    st.sampled_from([(np.uint8, 255), (np.uint16, 65535), (np.float32, 1), (">i2", 4095)]),
)
def test_both_equal_scikit_images(height, width, depth):
    dtype, peak = depth
    clean = np.moveaxis(colour_photo(height, width), -1, 0)
    pair = [(np.clip(x, 0, 255) * peak / 255).astype(dtype) for x in (clean, add_noise(clean, 20))]
    expected = skimage_scores(*pair, peak, channel_axis=0)
    assert (psnr(*pair, peak), ssim(*pair, peak)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("height", [54, 55, 98, 99, 150])
def test_bands_leave_no_row_out_and_count_none_twice(monkeypatch, height):
    monkeypatch.setattr(metrics, "_BAND_PIXELS", 1)
    clean = grey_photo(height, 30)
    pair = clean, add_noise(clean, 20)
    assert (psnr(*pair), ssim(*pair)) == pytest.approx(skimage_scores(*pair, 255), abs=1e-10)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_unknown_pixels_are_left_out(hole):
    clean = grey_photo()
    noisy = add_noise(clean, 20)
    expected = skimage_scores(clean[5:], noisy[5:], 255)
    noisy[:5] = hole
    assert (psnr(clean, noisy), ssim(clean, noisy)) == pytest.approx(expected, abs=1e-10)


def test_equal_and_tiny_images():
    assert (psnr(grey_photo(), grey_photo()), ssim(grey_photo(), grey_photo())) == (math.inf, 1)
    for shape in [(10, 40), (40, 10), (1, 1)]:
        assert psnr(np.zeros(shape), np.full(shape, 25.5)) == pytest.approx(20)
        assert math.isnan(ssim(np.zeros(shape), np.ones(shape)))


def test_shapes_that_would_broadcast_are_refused():
    with pytest.raises(ValueError, match="shapes differ"):
        psnr(np.zeros((3, 20, 20)), np.zeros((20, 20)))
