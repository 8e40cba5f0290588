import io
from dataclasses import replace

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.presets.deblocking import PRESETS
from tests.support import rms

from .support import colour, compress, grey, plain_decode, restore

JPEG = compress(grey(32, 32), 20)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("quality", 0),
        ("quality", 101),
        ("quality", 0.5),
        ("preset", "good"),
        ("preset", rrc_gpu.Recipe((rrc_gpu.Pass(5, 20, 4, 7, 5.0),))),
        ("strength", -1),
        ("strength", float("nan")),
        ("backend", "abacus"),
        ("workers", 0),
        ("progress", 3),
        ("channel_axis", 0),
    ],
)
def test_wrong_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        rrc_gpu.deblock(JPEG, **{name: value})


@pytest.mark.parametrize("source", [None, io.BytesIO(JPEG), np.zeros(5), colour()])
def test_wrong_sources_are_named(source):
    with pytest.raises((TypeError, ValueError), match="source"):
        rrc_gpu.deblock(source)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("width", 0),
        ("width", 0.6),
        ("zero_width", -1),
        ("passes", ()),
        ("soft", 1),
        ("momentum", 9),
    ],
)
def test_wrong_recipes_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        replace(PRESETS["fast"], **{name: value})


def test_strength_runs_from_the_plain_decode_upward():
    jpeg = compress(colour(48, 48), 20)
    decoded = plain_decode(jpeg)
    changes = [rms(restore(jpeg, strength=k)[0], decoded) for k in (0, 0.3, 1, 3, 1e30)]
    assert changes[0] < 0.8
    assert changes[0] < changes[1] < changes[2] < changes[3]
    assert changes[4] < 20
    assert np.array_equal(restore(decoded, strength=0)[0], decoded)


def test_feedback_holds_the_result_nearer_the_decode():
    fast = PRESETS["fast"]
    held = replace(fast, passes=[replace(step, feedback=1.0) for step in fast.passes])
    changes = [rms(restore(JPEG, preset=recipe)[0], plain_decode(JPEG)) for recipe in (held, fast)]
    assert changes[0] < 0.9 * changes[1]


def test_paths_and_buffers_agree(tmp_path):
    path = tmp_path / "é [1].PNG"
    path.write_bytes(JPEG)
    for source in (path, str(path), bytearray(JPEG), memoryview(JPEG)):
        assert np.array_equal(rrc_gpu.deblock(source, backend="cpu"), restore(JPEG)[0])


@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_progress_rises_to_one(preset):
    seen = []
    restore(compress(colour(24, 24), 10), preset=preset, progress=seen.append)
    assert len(seen) > 3
    assert seen == sorted(seen)
    assert seen[0] > 0
    assert seen[-1] == 1
