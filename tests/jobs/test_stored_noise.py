"""`estimate -o` and `--noise FILE.json`."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.api.stored_noise import read_noise
from rrc_gpu.jobs.tasks import Job
from tests.jobs.support import noisy_pixels, save_photo

STORED = ("--noise", "n.json", "--preset", "fast", "--json")


@pytest.fixture
def model(cli):
    save_photo(Path("a.png"), side=48)
    (line,) = cli("estimate", "a.png", "-o", "n.json", "--json").lines
    assert line["noise"] == json.loads(Path("n.json").read_text())
    return line["noise"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_model_serves_another_file(cli, model, encoding):
    Path("n.json").write_text(json.dumps(model, indent=2), encoding, newline="\r\n")
    save_photo(Path("b.png"), seed=1)
    assert cli("denoise", "b.png", *STORED).lines[0]["noise"]["sigma"] == model["sigma"]


def test_inspect_and_workers_take_a_stored_model(cli, model):
    save_photo(Path("b.png"), seed=1)
    assert f"σ {model['sigma']:.3g}" in cli("inspect", "b.png", *STORED[:-1]).err
    job = Job("denoise", {"noise": read_noise(Path("n.json"))})
    assert pickle.loads(pickle.dumps(job)).settings == job.settings


def test_resume_follows_the_content_and_not_the_name(cli, model):
    cli("denoise", "a.png", "--resume", *STORED)
    Path("n.json").rename("m.json")
    assert cli("denoise", "a.png", "--resume", *STORED, "--noise", "m.json").statuses == ["skipped"]
    cli("estimate", save_photo(Path("b.png"), seed=1), "-o", "n.json")
    assert "other settings" in cli("denoise", "a.png", "--resume", *STORED).err


@pytest.mark.parametrize("text", [None, "", '{"version": 1', "[]", '{"version": 1}'])
def test_a_missing_or_damaged_model_gets_one_line(cli, text):
    if text is not None:
        Path("n.json").write_text(text)
    result = cli("denoise", save_photo(Path("a.png")), *STORED)
    assert (result.status, len(result.err.splitlines())) == (1, 1)
    assert "n.json: " in result.err


def test_a_model_for_other_channels_is_named(cli, model):
    Image.open("a.png").convert("RGB").save("b.png")
    assert (
        "n.json is for one channel, but the image has RGB" in cli("denoise", "b.png", *STORED).err
    )


def test_nothing_is_replaced_unasked(cli, model):
    assert "exists already" in cli("estimate", "a.png", "-o", "n.json").err
    assert cli("estimate", "a.png", "-o", "n.json", "--overwrite").status == 0
    assert cli("estimate", "a.png", save_photo(Path("b.png")), "-o", "m.json").status == 2
    Path("b.png").rename("b.json")
    assert "is an input" in cli("estimate", "b.json", "-o", "b.json", "--overwrite").err


@pytest.mark.parametrize("channels", [2, 3])
@pytest.mark.parametrize("as_pages", [False, True])
def test_each_independent_channel_has_its_part(cli, channels, as_pages):
    stack = np.array(
        [[noisy_pixels(t, 32) * 4.0**c for c in range(channels)] for t in (0, 1)], "f4"
    )
    as_bands = {"photometric": "minisblack", "planarconfig": "separate"}
    as_imagej = {"imagej": True, "metadata": {"axes": "TCYX"}}
    tifffile.imwrite("a.tif", stack, **(as_imagej if as_pages else as_bands))
    assert cli("estimate", "a.tif", "-o", "n.json").status == 0
    sigmas = json.loads(Path("n.json").read_text())["channel_sigma"]
    assert sigmas == pytest.approx([sigmas[0] * 4**c for c in range(channels)], rel=0.05)
    (line,) = cli("denoise", "a.tif", *STORED).lines
    assert [entry["sigma"] for entry in line["per_frame"]] == pytest.approx(sigmas * 2)
