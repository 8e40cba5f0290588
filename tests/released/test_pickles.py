"""Noise models and recipes that a release stored still load and work."""

import json
import pickle

import numpy as np
import pytest

import rrc_gpu
from tests.released import cases
from tests.released.releases import RELEASES, fixtures, known_to, stored, stored_cases

MODELS = {release: stored("models", release) for release in RELEASES}
MODEL_CASES, RECIPE_CASES = stored_cases("models"), stored_cases("recipes")
VERSION_2_FIELDS = {
    *("kind", "sigma", "balance", "leak", "gain", "zero", "exponent", "typical", "photons"),
    *("intensities", "profile", "level_map", "frame", "spectra", "spectrum", "processed"),
    *("row_banding", "column_banding", "floor", "ceiling", "spikes", "mosaic", "members"),
}
ALLOWANCE_DB = 0.1


def unpickle(release, name):
    return pickle.loads((fixtures(release) / "pickles" / f"{name}.pickle").read_bytes())


def assert_holds(today, released, where="as_dict()"):
    if isinstance(released, dict):
        assert released.keys() <= today.keys(), where
        for key, value in released.items():
            assert_holds(today[key], value, f"{where}[{key!r}]")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, value in enumerate(released):
            assert_holds(today[index], value, f"{where}[{index}]")
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-12), where
    else:
        assert today == released, where


@pytest.mark.parametrize(("release", "name"), MODEL_CASES)
def test_model_says_what_it_said(release, name):
    model, released = unpickle(release, name), dict(MODELS[release][name]["as_dict"])
    assert isinstance(model, rrc_gpu.NoiseModel)
    assert model.kind == released["kind"]
    assert model.sigma == pytest.approx(released["sigma"], rel=1e-12)
    assert model.channel_sigma == tuple(released["channel_sigma"])
    today = json.loads(json.dumps(model.as_dict()))
    assert today["version"] >= released.pop("version")
    assert_holds(today, released)


@pytest.mark.parametrize(("release", "name"), MODEL_CASES)
def test_model_from_json_equals_its_pickle(release, name):
    assert rrc_gpu.NoiseModel.from_dict(MODELS[release][name]["as_dict"]) == unpickle(release, name)


def test_stored_models_use_every_field_of_version_2():
    parts = [part for model in MODELS["f3bcc89"].values() for part in model["as_dict"]["parts"]]
    used = {field for part in parts for field, value in part.items() if value != []}
    assert used == VERSION_2_FIELDS


@pytest.mark.parametrize(("release", "name"), MODEL_CASES + RECIPE_CASES)
def test_value_hashes_and_pickles_again(release, name):
    value = unpickle(release, name)
    copy = pickle.loads(pickle.dumps(value))
    assert copy == value
    assert hash(copy) == hash(value)
    assert repr(copy) == repr(value)


@pytest.mark.filterwarnings("ignore:.*hot or dead pixels were kept")
@pytest.mark.parametrize(("release", "name"), MODEL_CASES)
def test_model_denoises_its_picture(release, name):
    clean, noisy = cases.noisy_pair(*name.split("-"))
    options = {"noise": unpickle(release, name), "preset": "fast"}
    if released := MODELS[release][name].get("psnr"):
        assert cases.denoised_psnr(clean, noisy, **options) >= released - ALLOWANCE_DB
    else:
        noisy = cases.degrade(clean, "white")
        restored = rrc_gpu.denoise(noisy, channel_axis=cases.channel_axis(noisy), **options)
        np.testing.assert_array_equal(restored, noisy)


@pytest.mark.parametrize(("release", "name"), RECIPE_CASES)
def test_recipe_equals_a_fresh_one_and_restores(release, name):
    recipe, fresh = unpickle(release, name), known_to(release, cases.RECIPES)[name]()
    assert recipe == fresh
    assert hash(recipe) == hash(fresh)
    assert cases.recipe_psnr(recipe) >= stored("recipes", release)[name] - ALLOWANCE_DB
