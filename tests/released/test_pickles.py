"""Noise models and recipes that the release pickled still load and work."""

import json
import pickle

import numpy as np
import pytest

import rrc_gpu
from tests.released import cases

MODELS = cases.stored("models")
RECIPES = cases.stored("recipes")
ALLOWANCE_DB = 0.1


def unpickle(name):
    return pickle.loads((cases.FIXTURES / "pickles" / f"{name}.pickle").read_bytes())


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


@pytest.mark.parametrize("name", MODELS)
def test_model_says_what_it_said(name):
    model, released = unpickle(name), dict(MODELS[name]["as_dict"])
    assert isinstance(model, rrc_gpu.NoiseModel)
    assert model.kind == released["kind"]
    assert model.sigma == pytest.approx(released["sigma"], rel=1e-12)
    assert model.channel_sigma == tuple(released["channel_sigma"])
    today = json.loads(json.dumps(model.as_dict()))
    assert today["version"] >= released.pop("version")
    assert_holds(today, released)


@pytest.mark.parametrize("name", [*MODELS, *RECIPES])
def test_value_hashes_and_pickles_again(name):
    value = unpickle(name)
    copy = pickle.loads(pickle.dumps(value))
    assert copy == value
    assert hash(copy) == hash(value)
    assert repr(copy) == repr(value)


@pytest.mark.parametrize("name", MODELS)
def test_model_denoises_its_picture(name):
    clean, noisy = cases.noisy_pair(*name.split("-"))
    options = {"noise": unpickle(name), "preset": "fast"}
    if "psnr" in MODELS[name]:
        assert cases.denoised_psnr(clean, noisy, **options) >= MODELS[name]["psnr"] - ALLOWANCE_DB
    else:
        noisy = cases.degrade(clean, "white")
        restored = rrc_gpu.denoise(noisy, channel_axis=cases.channel_axis(noisy), **options)
        np.testing.assert_array_equal(restored, noisy)


@pytest.mark.parametrize("name", RECIPES)
def test_recipe_equals_a_fresh_one_and_restores(name):
    recipe, fresh = unpickle(name), cases.recipes()[name]
    assert recipe == fresh
    assert hash(recipe) == hash(fresh)
    assert cases.recipe_psnr(recipe) >= RECIPES[name] - ALLOWANCE_DB
