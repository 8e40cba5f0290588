import re

import numpy as np
import pytest
import tifffile
from PIL import Image

from rrc_gpu.cli import main
from tests.support import add_noise

from .scenes import camera


def stored(sigma):
    return add_noise(camera(), sigma).round().clip(0, 255).astype(np.uint8)


def sigma_in(line):
    return float(re.search(r"white noise, σ ([\d.]+)", line)[1])


def test_each_file_gets_a_line_and_a_jpeg_its_quality(tmp_path, capsys):
    Image.fromarray(stored(20)).save(tmp_path / "a [1].png")
    Image.fromarray(stored(0)).save(tmp_path / "b.jpg", quality=35)
    Image.fromarray(stored(0) > 100).save(tmp_path / "c.png")
    assert main(["estimate", str(tmp_path)]) == 0
    noisy, jpeg, bilevel = capsys.readouterr().out.splitlines()
    assert noisy.startswith(f"{tmp_path / 'a [1].png'}: ")
    assert sigma_in(noisy) == pytest.approx(20, rel=0.05)
    assert "JPEG quality 35" in jpeg
    assert "black and white only" in bilevel


def test_each_frame_of_a_stack_is_measured_in_its_own_units(tmp_path, capsys):
    stack = np.stack([stored(10), stored(30)]).astype(np.uint16) * 16
    tifffile.imwrite(tmp_path / "stack.tif", stack)
    assert main(["estimate", str(tmp_path / "stack.tif")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [sigma_in(line) for line in lines] == pytest.approx([160, 480, 480], rel=0.05)
    assert "stack.tif, frame 2: " in lines[1]


def test_a_bad_file_is_reported_and_the_rest_go_on(tmp_path, capsys):
    (tmp_path / "a.png").write_text("not an image")
    Image.fromarray(stored(20)).save(tmp_path / "b.png")
    assert main(["estimate", str(tmp_path)]) == 1
    printed = capsys.readouterr()
    assert [len(text.splitlines()) for text in printed] == [1, 1]
    assert "a.png" in printed.err
    assert "b.png" in printed.out
