"""`dtype`, `despike` and a broadcast `sigma`, in memory and for Dask."""

import dask.array as da
import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.engine.arrays import as_backend_array
from tests.jobs.support import noisy_pixels

FRAMES = np.stack([noisy_pixels(seed) for seed in range(3)])


def denoise(image, sigma=20, **options):
    return rrc_gpu.denoise(image, sigma, preset="fast", workers=1, **options)


@pytest.mark.parametrize("wrap", [np.asarray, np.ma.asarray, da.from_array])
@pytest.mark.parametrize("dtype", ["float32", np.float64, np.dtype(">i4")])
def test_dtype_keeps_the_units_and_rounds_once(wrap, dtype):
    result = denoise(wrap(FRAMES[0]), dtype=dtype)
    assert result.dtype == np.asarray(result).dtype == dtype
    limit = 0.501 if result.dtype.kind == "i" else 0.01
    np.testing.assert_allclose(result, denoise(FRAMES[0].astype("f4")), atol=limit)


@pytest.mark.parametrize("dtype", ["flaot32", complex, "U3", 7, "bfloat16"])
def test_a_bad_dtype_is_named(dtype):
    with pytest.raises(TypeError, match="dtype"):
        denoise(FRAMES[0], dtype=dtype)


def test_integers_refuse_nan_unless_it_is_masked():
    image = np.where(np.eye(24), np.nan, FRAMES[0] / 2 + 50)
    with pytest.raises(ValueError, match="NaN"):
        denoise(image, dtype="u1")
    result = denoise(np.ma.masked_invalid(image), dtype="u1")
    assert result.dtype == np.uint8
    np.testing.assert_array_equal(result.mask, np.eye(24))


def test_clipping_warns():
    with pytest.warns(rrc_gpu.RestorationWarning, match="clipped"):
        assert (denoise(FRAMES[0] + 1000.0, dtype="u1") == 255).all()


def test_masked_integers_travel_as_float32_and_return_unchanged():
    image = np.ma.MaskedArray(FRAMES[0].astype("u2"), np.eye(24))
    assert as_backend_array(np, image).dtype == np.float32
    np.testing.assert_array_equal(np.diag(denoise(image, dtype="f4").data), np.diag(FRAMES[0]))


def test_despike_is_checked():
    with pytest.raises(TypeError, match="despike"):
        denoise(FRAMES[0], despike="no")


@pytest.mark.parametrize("shape", [(3, 1, 1, 1), (3, 1, 1, 2), (3, 24, 24, 1), (24, 1, 2)])
@pytest.mark.parametrize("chunks", [None, (2, 12, 24, 1)])
def test_each_frame_gets_its_own_sigma(shape, chunks):
    image = np.stack([FRAMES, FRAMES[::-1]], -1)
    sigma = np.random.default_rng(0).uniform(10, 30, shape)
    sigma[1] = 0
    result = denoise(da.from_array(image, chunks) if chunks else image, sigma, channel_axis=-1)
    levels = np.broadcast_to(sigma, image.shape)
    for frame, own, got in zip(image, levels, np.asarray(result), strict=True):
        alone = own[0, 0] if shape[-3:-1] == (1, 1) else own
        np.testing.assert_array_equal(got, denoise(frame, alone, channel_axis=-1))


def test_one_sigma_per_channel_wins_over_broadcasting():
    image = np.moveaxis(FRAMES, 0, -1)[:3]  # as wide as it has channels
    image = image.transpose(2, 1, 0)
    sigma = np.array([10, 20, 30])
    np.testing.assert_array_equal(
        denoise(image, sigma, channel_axis=0), denoise(image, sigma[:, None, None], channel_axis=0)
    )
