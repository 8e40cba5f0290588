"""A picture that is decoded while the command starts."""

import subprocess
import sys

import numpy as np
from PIL import Image

from rrc_gpu.jobs import ahead
from tests.jobs.support import save_photo


def test_it_counts_only_while_the_file_is_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(ahead, "_LEAST_BYTES", 0)
    path = save_photo(tmp_path / "a.png")
    ahead.read_ahead(path, None)
    (frame,) = ahead.frames_read_ahead(path, ahead.stat_signature(path))
    np.testing.assert_array_equal(frame.pixels, Image.open(path))
    ahead.read_ahead(path, None)
    assert ahead.frames_read_ahead(path, (0, 0, 0)) is None
    path.write_bytes(path.read_bytes()[:100])
    ahead.read_ahead(path, None)
    assert ahead.frames_read_ahead(path, ahead.stat_signature(path)) is None


def test_a_plain_picture_imports_nothing_heavy(tmp_path):
    script = "import sys; from rrc_gpu.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = sys.executable, "-c", script, "denoise", save_photo(tmp_path / "a.png", side=128)
    modules = subprocess.run([*command, "--backend", "cpu"], capture_output=True, text=True).stdout
    assert "rrc_gpu.denoising.run" in modules
    unwanted = "scipy", "numpy.ma", "tifffile", "rrc_gpu.presets.baselines", "qtpy", "napari"
    assert not set(unwanted) & set(modules.split())


def test_reserving_memory_changes_no_byte(tmp_path):
    noise = np.random.default_rng(0).normal(128, 9, (1500, 1500)).astype(np.uint8)
    Image.fromarray(noise).save(tmp_path / "a.png", compress_level=1)
    for workers in "12":
        words = (
            "denoise",
            "a.png",
            "-o",
            f"{workers}.png",
            "--workers",
            workers,
            "--preset",
            "draft",
        )
        subprocess.run([sys.executable, "-m", "rrc_gpu", *words], cwd=tmp_path, check=True)
    assert (tmp_path / "1.png").read_bytes() == (tmp_path / "2.png").read_bytes()
