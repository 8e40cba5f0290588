"""Models as stored data: every version opens, and damage is named."""

import copy
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrc_gpu import NoiseModel, denoise, estimate_noise
from tests.released import cases
from tests.support import add_noise

from .scenes import astronaut, axis_of, camera, grains, shot_noise

RAMP = np.linspace(2, 30, 192)
PICTURES = {
    "shot": lambda: shot_noise(astronaut()),
    "grain": lambda: astronaut() + grains((160, 160, 3), 12),
    "map": lambda: add_noise(camera(), RAMP),
    "unequal": lambda: add_noise(astronaut(), np.array([3, 10, 30])),
    "bands": lambda: add_noise(np.dstack([camera()] * 2), 20).clip(0, 255),
}


@pytest.fixture(scope="module", params=PICTURES)
def measured(request):
    noisy = PICTURES[request.param]()
    return noisy, estimate_noise(noisy, channel_axis=axis_of(noisy))


def test_a_model_comes_back_whole(measured):
    _, model = measured
    assert NoiseModel.from_dict(json.loads(json.dumps(model.as_dict(), allow_nan=False))) == model
    assert pickle.loads(pickle.dumps(model)) == model
    assert b"rrc_gpu.noise" not in pickle.dumps(model)


@pytest.mark.parametrize("name", cases.stored("models"))
def test_a_released_dict_gives_what_its_pickle_gives(name):
    model = NoiseModel.from_dict(cases.stored("models")[name]["as_dict"])
    pickled = pickle.loads((cases.FIXTURES / "pickles" / f"{name}.pickle").read_bytes())
    assert model == pickled


def places(data):
    for key, value in data.items() if isinstance(data, dict) else list(enumerate(data))[:2]:
        yield data, key
        if isinstance(value, dict | list):
            yield from places(value)


JUNK = [None, "x", True, -1, 0, 7, float("nan"), float("inf"), 10**400, [], {}, [[1]], [0, 0], ...]


@settings(max_examples=60)
@given(data=st.data())
def test_damaged_data_is_refused_in_one_line_or_is_harmless(measured, data):
    noisy, model = measured
    stored = copy.deepcopy(model.as_dict())
    owner, key = data.draw(st.sampled_from(list(places(stored))))
    owner[key] = data.draw(st.sampled_from(JUNK))
    if owner[key] is ...:
        del owner[key]
    try:
        damaged = NoiseModel.from_dict(stored)
    except ValueError as error:
        assert "noise model" in str(error) and "\n" not in str(error)
    else:
        crop = noisy[:12, :12]
        assert np.isfinite(denoise(crop, noise=damaged, channel_axis=axis_of(crop))).all()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([], "not a noise model"),
        ({"version": 4}, "update rrc-gpu"),
        ({"version": 2, "channel_sigma": [-1], "parts": [{"kind": "white"}]}, "out of range"),
        ({"version": 1, "channel_sigma": [1], "parts": [{"kind": "poisson"}]}, "kind"),
        ({"version": 1, "channel_sigma": [1, 1], "parts": [{"kind": "white"}]}, "does not match"),
    ],
)
def test_the_cause_is_named(data, words):
    with pytest.raises(ValueError, match=words):
        NoiseModel.from_dict(data)


def test_a_map_serves_only_frames_of_its_own_size():
    noisy = PICTURES["map"]()
    model = estimate_noise(noisy)
    assert "varying over the frame" in str(model)
    removed = noisy - denoise(noisy, noise=model, preset="fast")
    assert removed[:, -20:].std() > 5 * removed[:, :20].std()
    flat = add_noise(np.zeros((60, 60)), model.sigma)
    assert denoise(flat, noise=model, preset="fast")[:, :10].std() < 0.2 * model.sigma
