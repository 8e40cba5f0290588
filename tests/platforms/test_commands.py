"""The commands under Windows' rules, as far as `without_posix.py` can impose them."""

import io
import json
import os
import select
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from rrc_gpu.cli.progress import JobProgress
from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.atomic import atomic_write
from tests.jobs.support import PATIENCE, QUICK, files_in, noisy_pixels, save_photo, save_photos
from tests.support import PYTHONPATH, grey_photo, rms

from .without_posix import OTHER_DRIVE, rename_without_replacing

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the imitation needs Linux")
VIDEO = b"YUV4MPEG2 W24 H24 F25:1 Cmono\nFRAME\n" + noisy_pixels().tobytes()


@pytest.fixture
def run(tmp_path):
    def command(*arguments, status=0, stdout=subprocess.PIPE, stdin=b""):
        done = subprocess.run(
            [sys.executable, "-m", "tests.platforms.without_posix", *arguments],
            cwd=tmp_path,
            # Windows gives a pipe the local code page, which may have neither σ nor dashes.
            env=os.environ | {"PYTHONPATH": PYTHONPATH, "PYTHONIOENCODING": "ascii"},
            input=stdin,
            stdout=stdout,
            stderr=subprocess.PIPE,
            timeout=PATIENCE,
        )
        assert done.returncode == status, done.stderr.decode("ascii")
        assert b"Traceback" not in done.stderr
        return done.stdout

    return command


def is_cleaner(file):
    clean = grey_photo(24, 24)
    with Image.open(file) as restored:
        return rms(np.asarray(restored), clean) < 0.7 * rms(noisy_pixels(), clean)


def test_a_file_is_restored_kept_and_replaced(run, tmp_path):
    save_photo(tmp_path / "σ.png")
    output = tmp_path / "σ.denoised.png"
    output.write_bytes(b"old")
    run("denoise", "σ.png", *QUICK, status=1)
    assert output.read_bytes() == b"old"
    run("denoise", "σ.png", "--overwrite")
    assert is_cleaner(output)
    assert list(files_in(tmp_path)) == ["σ.denoised.png", "σ.png"]


@pytest.mark.slow
def test_a_folder_resumes_on_another_drive(run, tmp_path):
    def statuses():
        lines = run("denoise", "in", "-o", OTHER_DRIVE, "--resume", "--json", *QUICK)
        return [json.loads(line)["status"] for line in lines.splitlines()]

    save_photos(tmp_path / "in", 1)
    assert statuses() == ["done"]
    save_photos(tmp_path / "in", 2)
    assert statuses() == ["skipped", "done"]
    assert list(files_in(tmp_path / OTHER_DRIVE)) == ["000.png", "001.png"]


@pytest.mark.slow
def test_local_workers_start_without_signal_masks(run, tmp_path):
    save_photos(tmp_path / "in", 1)
    run("denoise", "in", "-o", "out", "--scheduler", "local", *QUICK)
    assert is_cleaner(tmp_path / "out" / "000.png")


@pytest.mark.slow
def test_a_picture_goes_through_a_pipe(run, tmp_path):
    picture = save_photo(tmp_path / "a.png").read_bytes()
    assert is_cleaner(io.BytesIO(run("denoise", "-", *QUICK, stdin=picture)))


@pytest.mark.parametrize("arguments", [("denoise", "-", *QUICK), ("estimate", "-")])
@pytest.mark.slow
def test_a_closed_pipe_ends_the_command_quietly(run, arguments):
    with select.epoll() as closed:  # writing to it gives EINVAL, as a closed pipe does on Windows
        run(*arguments, stdin=VIDEO, stdout=closed.fileno(), status=141)


@pytest.mark.slow
def test_deblock(run, tmp_path):
    save_photo(tmp_path / "a.jpg", quality=20)
    run("deblock", "a.jpg")
    assert list(files_in(tmp_path)) == ["a.deblocked.png", "a.jpg"]


@pytest.mark.slow
def test_inspect(run, tmp_path):
    save_photo(tmp_path / "a.png")
    run("inspect", "a.png", "-o", "a.html", *QUICK)
    assert "σ" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.slow
def test_doctor(run):
    assert b"auto chooses" in run("doctor")


def test_help_fits_any_code_page(run):
    assert b"usage: rrc-gpu compare" in run("compare", "--help")


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path, monkeypatch):
    path = tmp_path / "a"
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(os, "rename", rename_without_replacing)
        with pytest.raises(ImageFileError, match="--overwrite"), atomic_write(path):
            path.write_bytes(b"theirs")
    assert files_in(tmp_path) == {"a": b"theirs"}


@pytest.mark.parametrize("name", ["os.link", "fcntl.F_OFD_SETLK", "fcntl"])
def test_linux_writes_without(name, tmp_path, monkeypatch):
    if "." in name:
        monkeypatch.delattr(name, raising=False)
    else:
        monkeypatch.setitem(sys.modules, name, None)
    with atomic_write(tmp_path / "a") as file:
        file.write(b"whole")
    assert files_in(tmp_path) == {"a": b"whole"}


def test_a_bar_is_drawn_on_a_device_without_a_size(capfd):
    with closing(JobProgress([], show_bar=True)):
        assert "0%|" in capfd.readouterr().err
