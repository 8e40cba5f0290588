"""`NoiseModel.from_spectrum`."""

import json
import pickle

import dask.array as da
import numpy as np
import pytest

import rrc_gpu
from bench.spectra import noise, power
from rrc_gpu import NoiseModel
from rrc_gpu.engine import lazy
from tests.jobs.conftest import cli as cli
from tests.support import colour_photo, grey_photo, photograph, psnr, rms

CLEAN = grey_photo(96, 96)
STREAKS = "Diagonal streaks"
MODEL = NoiseModel.from_spectrum(power(STREAKS, 128))


def told(noisy, model=MODEL, *sigma, **options):
    return rrc_gpu.denoise(noisy, *sigma, noise=model, preset="draft", **options)


@pytest.mark.parametrize(
    ("name", "gain"),
    [("Streaks along rows", 5), (STREAKS, 6), ("Diagonal waves", 10), ("Pink", 4), ("A ring", 6)],
)
@pytest.mark.parametrize("side", [48, 301])
def test_the_grid_may_be_any(name, gain, side):
    noisy = CLEAN + noise(name, 96, 0)
    result = told(noisy, NoiseModel.from_spectrum(power(name, side)))
    assert psnr(CLEAN, result) > psnr(CLEAN, noisy) + gain


def test_the_two_diagonals_are_told_apart():
    noisy = CLEAN + noise(STREAKS, 96, 0)
    mirrored = NoiseModel.from_spectrum(np.roll(power(STREAKS, 128)[::-1], 1, 0))
    assert psnr(CLEAN, told(noisy)) > psnr(CLEAN, told(noisy, mirrored)) + 4


def test_units_and_a_given_sigma_scale_it():
    noisy = CLEAN + noise(STREAKS, 96, 0)
    small = NoiseModel.from_spectrum(power(STREAKS, 128) * 1e-12)
    assert small.sigma == pytest.approx(20e-6) and small.kind == "correlated"
    assert rms(told(noisy * 1e-6, small) * 1e6, told(noisy)) < 0.5
    assert rms(told(noisy, small, 20), told(noisy)) < 0.5


@pytest.mark.parametrize(
    ("clean", "axes"),
    [
        (np.moveaxis(colour_photo(64, 64), -1, 0), {"channel_axis": 0}),
        (np.stack([CLEAN[:64, :64]] * 2), {"channel_axis": 0}),
        (np.stack([CLEAN[:64, :64]] * 6), {"stack_axis": 0}),
        (np.stack([CLEAN[:64, :64]] * 2), {}),
    ],
    ids=["rgb", "bands", "stack", "batch"],
)
def test_one_model_serves_any_channels(clean, axes):
    noisy = clean + [noise(STREAKS, 64, seed) for seed in range(len(clean))]
    assert psnr(clean, told(noisy, **axes)) > psnr(clean, noisy) + 6


def test_pieces_agree_with_the_whole(monkeypatch):
    monkeypatch.setattr(lazy, "_LEAST_SIDE_IN_HALOS", 0)
    noisy = photograph("camera")[:96] + noise(STREAKS, 512, 0)[:96]
    difference = told(da.from_array(noisy, 256)).compute() - told(noisy)
    assert np.sqrt(np.square(difference).mean(axis=0)).max() < 20 / 5


def test_it_is_stored_as_version_3_and_others_stay_at_2(cli, tmp_path):
    data = json.loads(json.dumps(MODEL.as_dict()))
    assert data["version"] == 3 and rrc_gpu.estimate_noise(CLEAN).as_dict()["version"] == 2
    assert NoiseModel.from_dict(data) == MODEL == pickle.loads(pickle.dumps(MODEL))
    (tmp_path / "noise.json").write_text(json.dumps(data))
    np.save("a.npy", noisy := CLEAN + noise(STREAKS, 96, 0))
    assert (
        "known spectrum"
        in cli("denoise", "a.npy", "--noise", "noise.json", "--preset", "draft").err
    )
    np.testing.assert_array_equal(np.load("a.denoised.npy"), told(noisy))


def test_a_flat_spectrum_is_white_noise():
    model = NoiseModel.from_spectrum([[9, 9], [9, 9]])
    assert (model.kind, model.sigma) == ("white", 3)
    np.testing.assert_array_equal(told(CLEAN, NoiseModel.from_spectrum([[0]])), CLEAN)


@pytest.mark.parametrize("wrong", [[1.0, 2.0], [[1, -1]], [[np.nan]], [[1j]], [[]], "a"], ids=str)
def test_what_is_no_spectrum_is_refused(wrong):
    with pytest.raises((TypeError, ValueError), match="power must"):
        NoiseModel.from_spectrum(wrong)
