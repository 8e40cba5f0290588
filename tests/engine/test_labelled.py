"""xarray in, xarray out."""

import numpy as np
import pytest
import xarray

import rrc_gpu
from tests.support import add_noise, colour_photo

FILM = add_noise(np.stack([colour_photo(32, 36)] * 4), 20)


@pytest.fixture
def film():
    coordinates = {"time": [0.0, 0.5, 1.0, 1.5], "band": list("rgb")}
    dimensions = ("time", "y", "x", "band")
    return xarray.DataArray(FILM, coordinates, dimensions, name="film", attrs={"units": "K"})


@pytest.mark.parametrize("lazy", [False, True])
def test_labels_stay_and_name_the_axes(film, lazy):
    result = rrc_gpu.denoise(
        film.chunk() if lazy else film, 20, channel_axis="band", stack_axis="time"
    )
    assert (result.chunks is not None) == lazy
    expected = rrc_gpu.denoise(FILM, 20, channel_axis=-1, stack_axis=0)
    xarray.testing.assert_identical(result.compute(), film.copy(data=expected))


def test_sigma_is_matched_by_name(film):
    result = rrc_gpu.denoise(film, xarray.DataArray([20, 0, 20, 0], dims="time"), channel_axis=3)
    assert (result == film).all(["y", "x", "band"]).values.tolist() == [False, True, False, True]


def test_estimate_and_deblock_take_names_too(film):
    model = rrc_gpu.estimate_noise(film, channel_axis="band", stack_axis="time")
    assert model == rrc_gpu.estimate_noise(FILM, channel_axis=-1, stack_axis=0)
    frame = film[0].clip(0, 255).astype(np.uint8)
    expected = rrc_gpu.deblock(frame.values, quality=20, channel_axis=-1)
    result = rrc_gpu.deblock(frame, quality=20, channel_axis="band")
    xarray.testing.assert_identical(result, frame.copy(data=expected))


def test_another_dtype_is_not_saved_as_the_old_one(film):
    frame = film[0, ..., 0].astype(np.int16)
    frame.encoding = {"dtype": "int16", "zlib": True}
    assert rrc_gpu.denoise(frame, 20, dtype="float32").encoding == {"zlib": True}
    assert rrc_gpu.denoise(frame, 20).encoding == frame.encoding


def test_an_unknown_name_is_refused(film):
    with pytest.raises(ValueError, match="stack_axis 'z' is none of the array's dimensions"):
        rrc_gpu.denoise(film, channel_axis="band", stack_axis="z")
