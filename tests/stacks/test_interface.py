"""Axes, errors, windows, tiles, streams and Dask arrays."""

import dask
import dask.array as da
import numpy as np
import pytest

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.denoising import stacks
from rrc_gpu.engine import lazy as pieces
from tests.stacks.support import SIGMA, filmed, still
from tests.support import add_noise, denoise_stream, psnr

DEEP = Recipe((Pass(4, 24, 4, 3, 2.0, 1.2, patch_depth=2, frame_stride=2, frame_radius=2),))
NOISY = add_noise(still(6, 32), SIGMA)


def denoise(image, sigma=SIGMA, **options):
    return rrc_gpu.denoise(image, sigma, **{"preset": DEEP, "stack_axis": 0} | options)


@pytest.mark.parametrize("axis", [1, 2, -1])
def test_the_stack_may_lie_along_any_axis(axis):
    result = denoise(np.moveaxis(NOISY[:4], 0, axis), stack_axis=axis)
    np.testing.assert_array_equal(np.moveaxis(result, axis, 0), denoise(NOISY[:4]))


def test_other_axes_are_a_batch():
    both = np.stack([NOISY, NOISY[::-1] + 9], axis=1)
    result = denoise(both[..., None], channel_axis=-1)[..., 0]
    for number in range(2):
        np.testing.assert_array_equal(result[:, number], denoise(both[:, number]))


def test_a_recipe_without_depth_means_frame_by_frame():
    flat = Recipe((Pass(4, 12, 4, 4, 3.0),))
    expected = denoise(NOISY, preset=flat, stack_axis=None)
    np.testing.assert_array_equal(denoise(NOISY, preset=flat), expected)


@pytest.mark.parametrize("frames", [0, 1])
def test_too_few_frames_to_join(frames):
    expected = rrc_gpu.denoise(NOISY[:frames])
    np.testing.assert_array_equal(rrc_gpu.denoise(NOISY[:frames], stack_axis=0), expected)


@pytest.mark.parametrize(
    ("image", "options", "error", "words"),
    [
        (NOISY, {"stack_axis": 3}, ValueError, "out of range"),
        (NOISY, {"stack_axis": "t"}, TypeError, "must be an integer"),
        (NOISY, {"stack_axis": True}, TypeError, "must be an integer"),
        (NOISY[0], {}, ValueError, "needs 3 axes"),
        (NOISY, {"channel_axis": 1}, ValueError, "needs 4 axes"),
        (NOISY[None], {"channel_axis": -4}, ValueError, "both name axis 0"),
        (NOISY, {"preset": "paper"}, ValueError, "'paper' has no 3-D form"),
        (NOISY, {"preset": "fast", "method": "wnnm"}, ValueError, "'wnnm' has no 3-D form"),
    ],
)
def test_refusals(image, options, error, words):
    with pytest.raises(error, match=words):
        denoise(image, **options)


def test_a_patch_has_a_limited_number_of_pixels():
    with pytest.raises(ValueError, match="patch_depth must be from 1 to 4"):
        Pass(8, 16, 4, 3, 1.0, patch_depth=5)


def test_frames_of_unequal_size_are_refused():
    with pytest.raises(ValueError, match="differ in size: 32×32 and 32×30"):
        list(denoise_stream([NOISY[0], NOISY[1, :30]]))


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_missing_pixels_stay_and_do_not_spread(sigma):
    clean = still(6)
    holed = add_noise(clean, SIGMA)
    holed[2, 10:20, 10:20] = holed[:, 40, 40] = holed[4] = np.nan
    result, known = denoise(holed, sigma, preset="fast"), np.isfinite(holed)
    np.testing.assert_array_equal(np.isfinite(result), known)
    assert psnr(result[known], clean[known]) > 29


def test_a_sigma_for_each_frame_and_pixel():
    sigma = np.full(NOISY.shape, SIGMA)
    sigma[2], sigma[:, :8] = 0, 0
    result = denoise(NOISY, sigma)
    np.testing.assert_array_equal(result == NOISY, sigma == 0)


LONG = filmed([(120, 150 + t) for t in range(100)], 32)


@pytest.mark.parametrize("sigma", [SIGMA, None])
def test_a_stream_reads_little_ahead_and_agrees_with_an_array(sigma):
    noisy, read, done = add_noise(LONG, SIGMA).clip(0, 255).astype(np.uint8), [], []
    frames = (read.append(frame) or frame for frame in noisy)
    results = []
    for frame, _ in denoise_stream(frames, sigma, preset=DEEP, progress=done.append):
        results.append(frame)
        assert len(read) - len(results) <= 48
    np.testing.assert_array_equal(results, denoise(noisy, sigma))
    assert (np.diff(done) >= 0).all()
    assert done[-1] == pytest.approx(100)


def test_the_ends_of_windows_do_not_show():
    clean = still(100, 48)
    result = denoise(add_noise(clean, SIGMA), preset="balanced")
    errors = np.square(result - clean).mean(axis=(1, 2))[4:-4]
    assert errors.max() < 1.35 * np.median(errors)


def test_large_frames_go_in_tiles(monkeypatch):
    clean = filmed([(20, 20 + 5 * t) for t in range(4)], 260)
    noisy, fractions = add_noise(clean, SIGMA), []
    whole = denoise(noisy)
    monkeypatch.setattr(stacks, "_WORKING_SAMPLES", 1)
    tiled = denoise(noisy, progress=fractions.append)
    assert not np.array_equal(tiled, whole)
    assert psnr(tiled, clean) == pytest.approx(psnr(whole, clean), abs=0.05)
    assert fractions == sorted(fractions)


def test_threads_do_not_change_the_bits():
    one, three = (denoise(NOISY, None, preset="fast", workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("sigma", [SIGMA, np.full((100, 1, 1), SIGMA), None])
@pytest.mark.slow
def test_a_dask_array_gets_a_halo_along_the_stack(sigma):
    noisy = add_noise(LONG, SIGMA)
    lazy = denoise(da.from_array(noisy, (7, 32, 32)), sigma)
    assert lazy.chunks[0][0] == 7
    result, expected = lazy.compute(scheduler="synchronous"), denoise(noisy, sigma)
    assert psnr(result, LONG) == pytest.approx(psnr(expected, LONG), abs=0.02)


@pytest.mark.parametrize("sigma", [np.full((200, 200, 1, 1), SIGMA), None])
@pytest.mark.slow
def test_a_dask_stack_in_pieces_of_frames(monkeypatch, sigma):
    monkeypatch.setattr(pieces, "_LEAST_SIDE_IN_HALOS", 0)
    clean = filmed([(20, 150 + t) for t in range(4)], 200, "astronaut").transpose(1, 2, 0, 3)
    noisy, axes = add_noise(clean, SIGMA), {"stack_axis": 2, "channel_axis": 3}
    with dask.config.set(scheduler="synchronous"):
        lazy = da.from_array(noisy, (100, 100, 1, 1))
        result = denoise(lazy, sigma, **axes).compute()
        assert rrc_gpu.estimate_noise(lazy, **axes) == rrc_gpu.estimate_noise(noisy, **axes)
    assert psnr(result, clean) == pytest.approx(psnr(denoise(noisy, sigma, **axes), clean), abs=0.1)
