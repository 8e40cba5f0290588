import json
import pickle
import tracemalloc

import numpy as np
import pytest
import skimage.data
from hypothesis import given, settings
from hypothesis import strategies as st

from rrc_gpu import denoise, estimate_noise
from rrc_gpu.noise.model import parts_of
from tests.support import add_noise, rms, slow_except

from .scenes import KINDS, astronaut, axis_of, camera, grains, shot_noise, with_noise


@pytest.mark.parametrize("scene", [camera, astronaut])
@pytest.mark.parametrize("sigma", [5, 15, 50])
@pytest.mark.parametrize("clipped", [False, True])
def test_white_noise_is_measured(scene, sigma, clipped):
    noisy = add_noise(scene(), sigma)
    if clipped:
        noisy = noisy.round().clip(0, 255).astype(np.uint8)
    model = estimate_noise(noisy, channel_axis=axis_of(noisy))
    assert model.kind == "white"
    assert model.sigma == pytest.approx(sigma, rel=0.1 if sigma == 5 else 0.04)


@pytest.mark.parametrize("sigmas", [(8, 16, 30), (8, 30), (30, 8, 16, 12)])
def test_each_channel_has_its_own_sigma(sigmas):
    noisy = add_noise(np.dstack([camera()] * len(sigmas)), np.array(sigmas))
    assert estimate_noise(noisy, channel_axis=-1).channel_sigma == pytest.approx(sigmas, rel=0.05)


@pytest.mark.parametrize(
    ("peak", "read", "sign"), [(100, 2, 1), (30, 1, 1), (30, 1, -1), (3, 0, 1)]
)
def test_shot_noise_gives_its_gain_and_read_noise(peak, read, sign):
    model = estimate_noise(sign * shot_noise(camera(256), peak, read))
    (part,) = model.as_dict()["parts"]
    assert model.kind == "poisson"
    assert part["gain"] == pytest.approx([sign * 255 / peak], rel=0.08 if sign > 0 else 0.12)
    assert part["zero"] == pytest.approx([-sign * read**2 * 255 / peak], abs=4)


@pytest.mark.parametrize("scene", [camera, astronaut])
@pytest.mark.parametrize("width", [0.7, 1.0])
def test_correlated_noise_is_measured(scene, width):
    noisy = scene() + grains(scene().shape, 12, width)
    model = estimate_noise(noisy, channel_axis=axis_of(noisy))
    assert model.kind == "correlated"
    assert model.sigma == pytest.approx(12, rel=0.15)


def test_correlated_noise_is_followed_through_intensity():
    ramp = np.linspace(20, 220, 256) * np.ones((256, 1))
    model = estimate_noise(ramp + grains(ramp.shape, 1) * (3 + ramp / 30))
    (part,), levels = parts_of(model), np.array([40, 120, 200])
    found = [model.sigma * part.factor_at(level) for level in levels]
    assert found == pytest.approx(3 + levels / 30, rel=0.15)


def test_colour_blotches_are_found_beside_white_noise():
    blotches = grains((160, 160, 3), 8, width=1.2)
    noisy = add_noise(astronaut(), 5) + blotches - blotches.mean(axis=-1, keepdims=True)
    (part,) = estimate_noise(noisy, channel_axis=-1).as_dict()["parts"]
    luminance, *chroma = part["spectrum"]
    assert luminance == pytest.approx([1] * 6, abs=0.12)
    assert all(bands[0] > 3 * bands[-1] for bands in chroma)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_texture_is_not_taken_for_noise(name):
    texture = getattr(skimage.data, name)()[:256, :256]
    assert rms(denoise(texture, preset="fast"), texture) < 2.5
    assert estimate_noise(add_noise(texture, 15)).sigma == pytest.approx(15, rel=0.25)


ROW, COLUMN = np.mgrid[:160, :160]


@pytest.mark.parametrize(
    "drawing",
    [
        ROW + 0.3 * COLUMN,
        127 * np.sin(0.5 * ROW + 0.3 * COLUMN),
        127 * np.sin(0.7 * ROW) * np.sin(0.6 * COLUMN),
        255 * ((ROW // 7 + COLUMN // 9) % 2),
        255 * (np.hypot(ROW - 80, COLUMN - 80) % 30 < 2),
        (ROW[:32, :32] * 32 + COLUMN[:32, :32]) % 256,
    ],
    ids=["ramp", "grating", "egg box", "chequers", "rings", "icon"],
)
def test_drawings_have_no_noise_to_speak_of(drawing):
    assert estimate_noise(drawing).sigma < 1.5


@pytest.mark.parametrize("value", [0, 7, -1e30, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(1, 1), (5, 5), (1, 500), (64, 64), (0, 8), (0, 16, 16)])
def test_a_constant_or_empty_image_has_none(value, shape):
    model = estimate_noise(np.full(shape, value, np.float32))
    assert (model.sigma, model.kind, str(model)) == (0, "white", "no noise")


@pytest.mark.parametrize("shape", [(1, 2000), (2000, 3), (7, 300), (24, 24)])
def test_thin_and_small_images(shape):
    assert estimate_noise(add_noise(np.zeros(shape), 10)).sigma == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize("mark", [np.nan, np.inf, 0.0, 128.0, -9999.0, -3e38])
def test_padding_and_missing_regions_are_left_out(mark):
    padded = np.pad(add_noise(camera(128), 15), 50, constant_values=mark)
    model = estimate_noise(padded)
    assert (model.kind, model.sigma) == ("white", pytest.approx(15, rel=0.06))


def test_scattered_holes_are_allowed_for():
    noisy = add_noise(camera(), 15)
    noisy[np.random.default_rng(1).random(noisy.shape) < 0.2] = np.nan
    assert estimate_noise(noisy).sigma == pytest.approx(15, rel=0.05)


@pytest.mark.parametrize("kind", slow_except(KINDS, "white"))
@settings(max_examples=6)
@given(exponent=st.integers(-200, 200), offset=st.floats(-1e5, 1e5))
def test_the_estimate_follows_scale_and_offset(kind, exponent, offset):
    noisy, gain = with_noise(kind, camera()).astype(np.float64), 10.0**exponent
    model = estimate_noise((noisy + offset) * gain)
    assert model.kind == kind
    assert model.sigma / gain == pytest.approx(estimate_noise(noisy).sigma, rel=1e-3)


def test_a_batch_is_pooled():
    frames = add_noise(np.broadcast_to(camera(32), (3, 5, 32, 32)), 10)
    assert estimate_noise(frames).sigma == pytest.approx(10, rel=0.05)


def test_a_huge_frame_is_only_sampled():
    noise = add_noise(np.zeros(400_000), 10)
    frame = np.lib.stride_tricks.as_strided(noise, (3000, 40_000), (400, 4), writeable=False)
    tracemalloc.start()
    try:
        model = estimate_noise(frame)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.sigma == pytest.approx(10, rel=0.03)
    assert peak < 80e6  # the frame as float32 would take 480 MB


def test_a_dask_array_gives_the_same_model():
    dask_array = pytest.importorskip("dask.array")
    noisy = add_noise(np.tile(camera(100), (1, 12)), 10)
    assert estimate_noise(dask_array.from_array(noisy, chunks=300)) == estimate_noise(noisy)


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_plain_data(kind):
    model = estimate_noise(with_noise(kind, astronaut()), channel_axis=-1)
    assert pickle.loads(pickle.dumps(model)) == model
    stored = json.loads(json.dumps(model.as_dict(), allow_nan=False))
    assert (stored["version"], stored["kind"], stored["sigma"]) == (2, kind, model.sigma)
    assert str(model).lower().startswith(kind)
    assert f"σ {model.sigma:.3g}" in str(model)


def test_wrong_images_are_named():
    with pytest.raises(ValueError, match="channel_axis=-1"):
        estimate_noise(astronaut())
    with pytest.raises(TypeError, match="image"):
        estimate_noise(np.zeros((8, 8), complex))
