"""What the command says about a file is whole, true, and said once."""

import json
import warnings

import numpy as np
import pytest
import tifffile

from rrc_gpu import NoiseModel, RestorationWarning, estimate_noise
from rrc_gpu.denoising import run
from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.faults import blame
from tests.files.samples import noisy


def test_a_librarys_long_message_is_not_cut_in_the_middle():
    text = "Invalid array shape for the channel RY of the first part, " * 3 + "expected (20, 24)"
    with pytest.raises(ImageFileError) as caught, blame("a.exr"):
        raise RuntimeError(text)
    assert text in str(caught.value)


@pytest.mark.parametrize("edit", [lambda d: d, lambda d: d["parts"][0]], ids=["top", "part"])
def test_numbers_as_text_in_a_stored_model_are_called_that(edit):
    stored = estimate_noise(noisy((64, 64), "f4")).as_dict()
    place = edit(stored)
    key = "version" if "version" in place else "sigma"
    place[key] = json.loads(json.dumps(place[key]), parse_int=str, parse_float=str)
    with pytest.raises(ValueError, match="text where a number belongs"):
        NoiseModel.from_dict(stored)


def test_inspect_gives_a_warning_once(cli, monkeypatch):
    def warn(*_):
        for _ in range(3):
            warnings.warn("something is odd", RestorationWarning, stacklevel=1)

    monkeypatch.setattr(run, "_warn_of_doubts", warn)
    np.save("a.npy", noisy((48, 48), "f4"))
    assert cli("inspect", "a.npy", "--preset", "draft").err.count("something is odd") == 1


def test_micro_managers_tag_does_not_outlive_its_index(cli, caplog):
    tags = [(51123, "s", 0, '{"Exposure-ms": 10}', False)]
    tifffile.imwrite("a.tif", noisy((5, 24, 24), "u2"), imagej=True, extratags=tags)
    result = cli("denoise", "a.tif", "-o", "b.tif", "--preset", "draft", "--sigma", 10)
    assert result.status == 0 and result.err.count("Micro-Manager's own tags are left out") == 1
    caplog.clear()
    assert tifffile.imread("b.tif").shape == (5, 24, 24) and not caplog.records
