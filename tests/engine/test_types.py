"""What a user's type checker sees."""

import re
import subprocess
import sys
from inspect import signature
from typing import get_args

import pytest

import rrc_gpu
from rrc_gpu.api import annotations, deblocking, restoration
from rrc_gpu.operations.denoising import NOISE_KINDS
from rrc_gpu.presets.recipe import PRESET_NAMES
from tests.support import ROOT

SCRIPT = """
from pathlib import Path
from typing import Literal, assert_type
import numpy as np
import rrc_gpu

Image = np.ndarray[tuple[int, int], np.dtype[np.uint8]]
Floats = np.ndarray[tuple[int, int], np.dtype[np.float32]]
Decoded = np.ndarray[tuple[int, ...], np.dtype[np.uint8 | np.uint16]]

class Tensor:
    shape: tuple[int, ...]

def use(image: Image, tensor: Tensor) -> None:
    model = rrc_gpu.estimate_noise(image)
    assert_type(model.kind, Literal["white", "poisson", "correlated", "rician"])
    assert_type(model.as_dict()["sigma"], float)
    assert_type(rrc_gpu.NoiseModel.from_spectrum(image), rrc_gpu.NoiseModel)
    assert_type(rrc_gpu.denoise(image, noise=model, preset="fast", progress=print), Image)
    assert_type(rrc_gpu.denoise(image, 5, dtype=np.float32), Floats)
    assert_type(rrc_gpu.denoise(tensor, tensor, channel_axis=1), Tensor)
    assert_type(rrc_gpu.deblur(image, (1, 2), sigma=3.0), Image)
    assert_type(rrc_gpu.deblock(Path("a.jpg"), quality=20), Decoded)
    assert_type(rrc_gpu.restore(b""), Decoded)
    assert_type(rrc_gpu.restore(tensor, strength=0.5), Tensor)
    reveal_type(rrc_gpu.denoise(image, dtype="float32"))
    reveal_type(rrc_gpu.denoise([[1.0]]))
    rrc_gpu.denoise(image, preset="fastest")  # type: ignore[call-overload]
    rrc_gpu.denoise(image, noise="gaussian")  # type: ignore[call-overload]
    rrc_gpu.denoize  # type: ignore[attr-defined]
"""


@pytest.mark.slow
def test_a_script_passes_a_strict_check_with_no_any(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nmypy_path = {ROOT}\nfollow_imports = silent\n")
    command = sys.executable, "-m", "mypy", "--strict", "script.py"
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Success" in printed and len(re.findall("Revealed.*ndarray", printed)) == 2
    assert "Any" not in printed


def test_the_literals_are_the_choices():
    assert get_args(annotations.Preset) == PRESET_NAMES
    assert get_args(annotations.NoiseKind) == NOISE_KINDS


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("denoise", annotations.Denoising),
        ("deblur", annotations.Deblurring),
        ("deblock", deblocking._Options),
        ("restore", restoration._Options),
    ],
)
def test_the_overloads_take_every_keyword(name, options):
    parameters = signature(getattr(rrc_gpu, name)).parameters.values()
    keywords = {each.name for each in parameters if each.kind == each.KEYWORD_ONLY}
    assert keywords - {"dtype"} == options.__optional_keys__
