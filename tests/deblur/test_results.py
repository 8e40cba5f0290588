"""`rrc_gpu.deblur`."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
import xarray
from scipy import ndimage
from scipy.ndimage import gaussian_filter
from skimage.restoration import richardson_lucy

import rrc_gpu
from bench.blurs import blurred, disc, gaussian, shake
from rrc_gpu.engine import lazy as pieces
from rrc_gpu.noise import estimation
from rrc_gpu.operations.deblurring import Deblur
from tests.support import add_noise, colour_photo, grey_photo, psnr, slow_except

quick = partial(rrc_gpu.deblur, preset="draft")
CASE = blurred(grey_photo(128, 128), gaussian(1.6, 1.6), "case", 2)


def best_of_lucy(case):
    padded = np.pad(case.blurred, [(n, n) for n in case.kernel.shape], "symmetric").clip(0.1)
    inner = tuple(slice(n, -n) for n in case.kernel.shape)
    results = (richardson_lucy(padded, case.kernel, n, clip=False)[inner] for n in (3, 8, 20, 50))
    return max(psnr(each, case.clean) for each in results)


@pytest.mark.parametrize("preset", slow_except(["draft", "fast", "balanced", "best"], "draft"))
@pytest.mark.parametrize(
    ("kernel", "sigma", "lead"), [(gaussian(1.6, 1.6), 2, 1), (disc(4), 2, 3), (shake(), 5, 3)]
)
def test_it_leads_richardson_lucy_up_to_the_borders(kernel, sigma, lead, preset):
    case = blurred(grey_photo(144, 144), kernel, "case", sigma)
    result = rrc_gpu.deblur(case.blurred, kernel, preset=preset)
    assert psnr(result, case.clean) > best_of_lucy(case) + lead
    border = np.pad(np.zeros(np.subtract(result.shape, 8), bool), 4, constant_values=True)
    assert np.std((result - case.clean)[border]) < np.std((case.blurred - case.clean)[border])


def test_colour_gains_on_its_channels_alone():
    clean = colour_photo(96, 96)
    soft = add_noise(gaussian_filter(clean, (1.3, 1.3, 0)), 4)
    alone = quick(soft.transpose(2, 0, 1), 1.3, 4).transpose(1, 2, 0)
    assert psnr(quick(soft, 1.3, 4, channel_axis=-1), clean) > psnr(alone, clean) + 0.3


def test_a_volume_and_a_film():
    field = gaussian_filter(np.random.default_rng(0).standard_normal((28, 48, 48)), 2.5)
    case = blurred(40 + 150.0 * (field > 0), gaussian(1.5, 1, 1), "volume", 4)
    result = rrc_gpu.deblur(case.blurred, (1.5, 1, 1), stack_axis=0, preset="fast")
    assert psnr(result, case.clean) > best_of_lucy(case) + 0.5
    film = case.blurred[:3]
    np.testing.assert_array_equal(
        quick(film, 1, 4, stack_axis=0), [quick(each, 1, 4) for each in film]
    )


@pytest.mark.parametrize("share", [0.85, 1.15])
def test_a_wrong_width_still_beats_denoising(share):
    assert psnr(quick(CASE.blurred, 1.6 * share), CASE.clean) > psnr(
        rrc_gpu.denoise(CASE.blurred), CASE.clean
    )


def test_strength_cures_ringing():
    case = blurred(np.kron([[50.0, 200]], np.ones((96, 48))), gaussian(1.6, 1.6), "edge", 1)
    results = (quick(case.blurred, 2.0, strength=strength) for strength in (1, 3, 8))
    ringing = [np.maximum(np.abs(each - 125) - 75, 0).mean(axis=0).max() for each in results]
    assert ringing[2] < ringing[1] < ringing[0]
    assert ringing[2] < 0.6 * ringing[0]


@pytest.mark.parametrize("sigma", [4, 20])
def test_a_kernel_of_one_pixel_only_denoises(sigma):
    noisy = add_noise(clean := grey_photo(96, 96), sigma)
    assert (
        psnr(quick(noisy, [[1]]), clean) > psnr(rrc_gpu.denoise(noisy, preset="draft"), clean) - 0.5
    )


@pytest.mark.parametrize("peak", [150, 5000])
@pytest.mark.parametrize("background", [0, 20])
def test_spots_keep_their_flux_and_nothing_turns_negative(peak, background):
    spots = np.zeros((120, 120))
    spots[20::40, 20::40] = peak * 2 * np.pi * 1.5**2
    seen = np.random.default_rng(0).poisson(gaussian_filter(spots, 1.5) + background).astype("f")
    result = quick(seen, 1.5)
    flux = (result - background).reshape(3, 40, 3, 40)[:, 14:27, :, 14:27].sum()
    assert flux == pytest.approx(spots.sum(), 0.03)
    assert result.min() >= 0
    assert result.max() > 1.5 * seen.max()


@pytest.mark.parametrize("peak", [60, 120])
def test_the_flux_that_the_passes_wear_off_modest_spots_is_given_back(peak):
    spots = np.zeros((160, 160))
    spots[20::40, 20::40] = peak * 2 * np.pi * 1.5**2
    seen = np.random.default_rng(5).poisson(gaussian_filter(spots, 1.5) + 20).astype("f")
    before, after = (
        (each - 20).reshape(4, 40, 4, 40)[:, 14:27, :, 14:27].sum()
        for each in (seen, rrc_gpu.deblur(seen, 1.5))
    )
    assert after == pytest.approx(before, 0.04)


def test_missing_and_saturated_pixels_carry_no_weight():
    sound = CASE.blurred.clip(0, 254).round().astype("u1")
    marks = np.zeros(sound.shape, bool)
    marks[40:44, 50:54] = marks[5::17, 7::19] = True
    holed = np.where(marks, np.nan, sound.astype("f"))
    results = (
        quick(np.where(marks, 255, sound), 1.6, 2),
        quick(holed, 1.6, 2),
        quick(np.ma.masked_array(sound, marks), 1.6, 2).data,
    )
    assert np.array_equal(np.isnan(results[1]), marks)
    whole = psnr(quick(sound, 1.6, 2)[~marks], CASE.clean[~marks])
    assert all(psnr(each[~marks], CASE.clean[~marks]) > whole - 0.4 for each in results)


@pytest.mark.parametrize(
    ("gain", "offset"), [(1e-20, 0), (1e30, 0), (1e-3, 0), (3, 1e9), (1, -500)]
)
def test_units_do_not_matter(gain, offset):
    result = (quick(CASE.blurred.astype(float) * gain + offset, 1.6) - offset) / gain
    shift = 1000 * bool(offset)  # near zero, it also knows that nothing is negative
    plain = quick(CASE.blurred + shift, 1.6) - shift
    assert psnr(result, CASE.clean) == pytest.approx(psnr(plain, CASE.clean), abs=0.1)


@pytest.mark.parametrize(
    "image", [np.full((9, 9), 7, "u1"), np.full((9, 9), np.nan), np.zeros((0, 9)), np.ones((1, 1))]
)
def test_nothing_comes_of_nothing(image):
    np.testing.assert_allclose(quick(image, 0.3), image, atol=1e-4, strict=True)


@pytest.mark.parametrize("lazy", [False, True])
def test_tiles_show_no_seams(monkeypatch, lazy):
    case = blurred(grey_photo(120, 460), shake(), "wide", 3)
    whole = quick(case.blurred, case.kernel)
    monkeypatch.setattr(pieces, "_LEAST_SIDE_IN_HALOS", 1)
    monkeypatch.setattr(Deblur, "most_samples", 1 << 23 if lazy else 25_000)
    tiled = np.asarray(
        quick(da.from_array(case.blurred, (-1, 150)) if lazy else case.blurred, case.kernel)
    )
    differences = np.std(tiled - whole, axis=0)
    assert 0 < differences.max() < 0.6 * np.std(whole - case.clean)
    assert psnr(tiled, case.clean) > psnr(whole, case.clean) - 0.15


@pytest.mark.parametrize("sigma", [None, 3])
def test_a_lazy_labelled_volume(sigma):
    clean = np.stack([grey_photo(100, 40)[t : t + 32] for t in range(60)])
    soft = add_noise(gaussian_filter(clean, 1), 3)
    lazy = quick(
        xarray.DataArray(da.from_array(soft, 16), dims=list("zyx")),
        (1, 1, 1),
        sigma,
        stack_axis="z",
    )
    assert isinstance(lazy.data, da.Array)
    assert psnr(lazy.values, clean) == pytest.approx(
        psnr(quick(soft, (1, 1, 1), sigma), clean), abs=0.1
    )


def test_progress_dtype_and_stopping():
    seen = []
    result = quick(CASE.blurred.astype("u1"), 1.6, dtype="f4", progress=seen.append)
    assert (result.dtype, seen[-1], seen) == (np.float32, 1, sorted(seen))
    assert len(seen) > 5
    with pytest.raises(ZeroDivisionError):
        quick(CASE.blurred, 1.6, progress=lambda _: 1 / 0)
    with pytest.raises(ValueError, match="preset"):
        rrc_gpu.deblur(CASE.blurred, 1.6, preset="paper")


def test_the_back_ends_agree():
    small = CASE.blurred[:40, :40]
    plain, native = (quick(small, 1.6, 2, backend=name) for name in ("numpy", "auto"))
    assert np.std(plain - native) < 0.1 * np.std(plain - small)


@pytest.mark.gpu
@pytest.mark.parametrize(
    ("shape", "psf", "sigma"),
    [((24, 28, 3), 1.2, None), pytest.param((6, 16, 18), (1, 0.8, 0.8), 3, marks=pytest.mark.slow)],
)
def test_a_device_gives_what_the_cpu_does(shape, psf, sigma):
    import cupy

    image = add_noise(gaussian_filter(np.random.default_rng(0).uniform(0, 255, shape), 1.2), 3)
    image[2, 3] = np.nan
    options = {"channel_axis": -1} if shape[-1] == 3 else {}
    found, wanted = (
        quick(cupy.asarray(image), psf, sigma, **options),
        quick(image, psf, sigma, backend="cpu", **options),
    )
    assert isinstance(found, cupy.ndarray)
    assert np.nanstd(found.get() - wanted) < 0.1 * np.nanstd(wanted - image)


@pytest.mark.parametrize(
    ("preset", "backend"),
    [
        ("draft", "auto"),
        ("fast", "auto"),
        pytest.param("draft", "cuda", marks=[pytest.mark.gpu, pytest.mark.slow]),
    ],
)
def test_bright_stars_get_no_rings(preset, backend):
    stars = np.zeros((96, 96))
    stars[24::48, 24::48] = [[3e3, 2e4], [1e5, 4e5]]
    seen = np.random.default_rng(0).poisson(gaussian_filter(stars, 1.6) + 100).astype(np.float32)
    result = rrc_gpu.deblur(seen, 1.6, preset=preset, backend=backend)
    sky = gaussian_filter(stars, 1.6) < 5
    assert result.min() > 70
    assert result[sky].max() < 130
    assert result.max() > 3 * seen.max()


def test_noise_that_is_in_doubt_is_not_amplified(monkeypatch):
    """Denoising would leave it alone."""
    judged = estimation._judged
    monkeypatch.setattr(estimation, "_judged", lambda s: judged(s)._replace(silent=np.zeros(1)))
    clean = grey_photo(96, 96).astype("f")
    seen = add_noise(ndimage.gaussian_filter(clean, 1.2), 8)
    assert rrc_gpu.estimate_noise(seen).sigma == 0
    assert psnr(rrc_gpu.deblur(seen, 1.2, preset="draft"), clean) > psnr(seen, clean) + 1
