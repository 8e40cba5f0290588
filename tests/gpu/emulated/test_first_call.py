"""What a first call compiles and loads, and what is said about it."""

import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.cli import main
from rrc_gpu.errors import BackendUnavailableError, RestorationWarning
from tests.gpu.visibility import ON_SOFTWARE_DEVICE
from tests.support import ROOT, denoise_stream

from .backends import emulated_cupy
from .libraries import without_library
from .support import QUICK, SIGMA, noisy

COUNTED_COMMAND = """
import sys
from softcuda.device import device
from rrc_gpu.cli import main
assert main(sys.argv[1:]) == 0
print(device.counts["nvrtc compilations"])
"""
NOTICE = "compiling GPU kernels"


@pytest.fixture
def picture(tmp_path):
    planes = [noisy(24, 25) * gain for gain in (1, 0.9, 0.8)]
    Image.fromarray(np.dstack(planes).clip(0, 255).astype(np.uint8)).save(tmp_path / "in.png")
    return str(tmp_path / "in.png")


@pytest.mark.gpu
@pytest.mark.skipif(not ON_SOFTWARE_DEVICE, reason="needs the software device's counts")
def test_a_first_call_compiles_few_kernels_and_says_so_and_a_second_process_none(picture, tmp_path):
    def compilations_and_notices():
        arguments = ["denoise", picture, "--sigma", "25", "--backend", "cuda", "--overwrite"]
        done = subprocess.run(
            [sys.executable, "-c", COUNTED_COMMAND, *arguments],
            env=os.environ | {"CUPY_CACHE_DIR": str(tmp_path / "cache")},
            cwd=ROOT,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr.count(NOTICE)

    compilations, notices = compilations_and_notices()
    assert 0 < compilations <= 28
    assert notices == 1
    # In every process CuPy compiles an empty program, to learn NVRTC's version.
    assert compilations_and_notices() == (1, 0)


@pytest.mark.parametrize(("flags", "notices"), [([], 1), (["--quiet"], 0)])
def test_quiet_silences_the_notice(picture, monkeypatch, capsys, flags, notices):
    with emulated_cupy(devices=1) as cupy:
        monkeypatch.setattr(cupy.RawModule, "compile", lambda _, log_stream: log_stream.write(""))
        assert main(["denoise", picture, "--sigma", "25", "--preset", "draft", *flags]) == 0
    assert capsys.readouterr().err.count(NOTICE) == notices


def whole(**options):
    return rrc_gpu.denoise(noisy(), preset=QUICK, **options)


def grain_of_a_given_sigma(**options):
    return whole(sigma=SIGMA, noise="correlated", **options)


def streamed(**options):
    return [frame for frame, _ in denoise_stream([noisy()], preset=QUICK, **options)]


def in_pieces(**options):
    image = pytest.importorskip("dask.array").from_array(noisy())
    return rrc_gpu.denoise(image, preset=QUICK, **options).compute(scheduler="synchronous")


def large_groups(**options):
    return rrc_gpu.denoise(noisy(), SIGMA, preset=Recipe((Pass(12, 128, 12, 11, 8.0),)), **options)


@pytest.mark.parametrize(
    ("library", "call"),
    [
        *(("cufft", call) for call in (whole, grain_of_a_given_sigma, streamed, in_pieces)),
        ("cusolver", large_groups),
    ],
)
def test_a_library_that_fails_to_load_sends_the_work_to_the_host(library, call):
    on_host = call()
    with without_library(library):
        with pytest.warns(RestorationWarning, match=f"not using the GPU.*lib{library}"):
            np.testing.assert_array_equal(call(), on_host)
        with pytest.raises(BackendUnavailableError, match=rf"lib{library}.*\[ctk\]"):
            call(backend="cuda")


def test_a_call_that_needs_no_library_keeps_the_gpu():
    with without_library("cufft"):
        whole(sigma=SIGMA, backend="cuda")


@pytest.mark.parametrize(
    ("backend", "status", "kind"), [("auto", 0, "warning"), ("cuda", 2, "error")]
)
def test_the_command_names_a_missing_library_in_one_line(picture, capsys, backend, status, kind):
    with without_library("cufft"):
        assert main(["denoise", picture, "--backend", backend]) == status
    (line,) = (line for line in capsys.readouterr().err.splitlines() if "libcufft" in line)
    assert line.startswith(f"rrc-gpu: {kind}: ")
