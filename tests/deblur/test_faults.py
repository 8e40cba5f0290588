"""Data that leaves the model of a blur and noise."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import binary_dilation, gaussian_filter

import rrc_gpu
from bench.deblur_mixtures import leads, mixture
from tests.support import add_noise, grey_photo, photograph, rms, slow_except

CLEAN = 500 + 3 * grey_photo(112, 112)
SEEN = add_noise(gaussian_filter(CLEAN, 1.4), 8)


def quick(image, psf=1.4, **options):
    return rrc_gpu.deblur(image, psf, preset="draft", **options)


@pytest.mark.parametrize("value", [0, -1024, 4095])
def test_a_constant_surround_stays_and_does_not_ring(value):
    inside = np.hypot(*(np.indices(SEEN.shape) - 56)) < 50
    result, control = (quick(np.where(inside, SEEN, np.float32(v))) for v in (value, np.nan))
    assert (result[~inside] == value).all()
    assert rms(result[inside], CLEAN[inside]) < 1.05 * rms(control[inside], CLEAN[inside])


@pytest.mark.parametrize("height", [-500, 300, 60_000])
def test_outliers_get_no_weight_even_beside_holes(height):
    hot, seen = np.zeros(SEEN.shape, bool), SEEN.copy()
    hot[9::19, 7::23] = hot[9::38, 8::46] = True
    seen[10::19, 7::46] = np.nan
    result, control = quick(seen + height * hot), quick(np.where(hot, np.nan, seen))
    near = binary_dilation(hot, iterations=6) & ~hot & ~np.isnan(seen)
    assert rms(result[near], CLEAN[near]) < 1.15 * rms(control[near], CLEAN[near])


def test_blown_out_paper_stays_white():
    page = 1.6 * photograph("page")[20:130, 200:340]
    scan = add_noise(gaussian_filter(page, 1), 2).round().clip(0, 255).astype("u1")
    result = quick(scan, 1)
    assert result[scan == 255].min() == 255
    assert rms(result, page.clip(0, 255)) < 0.8 * rms(scan, page.clip(0, 255))


def test_saturated_stars_do_not_smooth_the_rest_away():
    stars = np.zeros(CLEAN.shape)
    stars[20, 20] = stars[90, 30] = stars[25, 95] = 5e6
    light = gaussian_filter(stars, 1.4)
    result, far = quick((SEEN + light).clip(0, 65535).astype("u2")), gaussian_filter(stars, 4) == 0
    assert rms(result[far], CLEAN[far]) < 1.1 * rms(quick(SEEN)[far], CLEAN[far])


def test_noise_is_measured_where_most_pixels_are_missing():
    known = np.random.default_rng(0).random(SEEN.shape) < 0.1
    result = quick(np.where(known, SEEN, np.nan))
    assert rms(result[known], CLEAN[known]) < rms(SEEN[known], CLEAN[known])


def test_a_far_too_wide_psf_draws_a_warning_and_the_right_one_none():
    with pytest.warns(rrc_gpu.RestorationWarning, match="PSF may be wrong"):
        quick(SEEN, 3)
    with warnings.catch_warnings(action="error"):
        quick(SEEN)


@pytest.mark.filterwarnings("ignore::rrc_gpu.RestorationWarning")
@pytest.mark.parametrize("seed", slow_except(range(15), 1, 2, 4))
def test_no_mixture_ends_worse_than_it_came(seed):
    assert leads(mixture(seed), "fast")[0] > 0
