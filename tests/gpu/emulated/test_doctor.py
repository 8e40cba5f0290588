"""`rrc-gpu doctor` and the GPU benchmark. NVML's Python side is the real one."""

import json
import sys

import numpy as np
import pynvml
import pytest
from PIL import Image

from bench.gpu import timing as benchmark
from rrc_gpu.analysis import timings
from rrc_gpu.backends import cpu, select_backend
from rrc_gpu.cli import main
from rrc_gpu.denoising import run
from rrc_gpu.engine.self_check import RARER_CALLS
from tests.support import grey_photo

from .backends import emulated_cupy
from .libraries import without_library


class Library:
    """The C functions of NVML, for three GPUs of which the last is partitioned."""

    def __init__(self):
        self.open = 0

    def nvmlInitWithFlags(self, flags):
        self.open += 1

    def nvmlShutdown(self):
        self.open -= 1

    def nvmlSystemGetCudaDriverVersion(self, version):
        version._obj.value = 13010

    def nvmlSystemGetDriverVersion(self, text, size):
        text.value = b"590.44"

    def nvmlDeviceGetCount_v2(self, count):
        count._obj.value = 3

    def nvmlDeviceGetHandleByIndex_v2(self, index, handle):
        self.index = index.value

    def nvmlDeviceGetName(self, handle, text, size):
        text.value = b"Card %d" % self.index

    def nvmlDeviceGetCudaComputeCapability(self, handle, major, minor):
        major._obj.value, minor._obj.value = 8, 9

    def nvmlDeviceGetPciInfo_v3(self, handle, info):
        info._obj.busId = b"00000000:%02X:00.0" % (self.index + 1)

    def nvmlDeviceGetMemoryInfo(self, handle, memory):
        memory._obj.total, memory._obj.free = 24 << 30, 20 << 30
        return pynvml.NVML_ERROR_NO_PERMISSION if self.index == 2 else None


@pytest.fixture
def library(monkeypatch):
    library = Library()
    monkeypatch.setattr(pynvml, "_LoadNvmlLibrary", lambda: None)
    monkeypatch.setattr(
        pynvml, "_nvmlGetFunctionPointer", lambda name: lambda *a: getattr(library, name)(*a) or 0
    )
    return library


def test_gpus_are_matched_to_cuda_devices_by_bus(cupy, library, capsys):
    assert main(["doctor"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == "NVIDIA driver: 590.44, for CUDA up to 13.1"
    assert lines[2] == "nvidia-smi GPU 0: Card 0, sm_89, CUDA device 1, 20.0 of 24.0 GiB free"
    assert "CUDA device 0" in lines[3]
    assert "Card 2, sm_89, not visible to CuPy, NVMLError_NoPermission" in lines[4]
    assert lines[6] == "cuda: ready (device 1, CuPy 14.2.0, fused solver); self-check passed"
    assert lines[-1] == "auto chooses cuda"
    assert library.open == 0


def test_without_cupy_the_gpus_and_the_fix_are_shown(library, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["doctor"]) == 0
    output = capsys.readouterr().out
    assert "Card 0" in output
    assert "cuda: missing: CuPy is not installed; run pip install" in output


def test_this_machine(capsys):
    assert main(["doctor"]) == 0
    output = capsys.readouterr().out
    assert "NVIDIA driver: " in output
    assert "cpu: missing" in output or f"cpu: ready ({cpu.cpu_targets()[0]}" in output


def test_a_failed_self_check_fails_the_command(capsys):
    def edit(source):
        return source.replace("/ weight;", "/ weight + 0.5f;")

    with emulated_cupy(devices=1, edit_source=edit):
        assert main(["doctor"]) == 1
    assert "cuda: FAILED: GPU 0 failed its self-check" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["cufft", "cublas", "cusolver", "thrust"])
def test_a_library_that_fails_to_load_fails_the_command(name, capsys):
    with without_library(name):
        assert main(["doctor"]) == 1
    assert f"raised ImportError: lib{name}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("check", "transforms"),
    [
        ("grain", {"Whiten"}),
        ("camera", {"Halve", "ByIntensity", "ByPosition", "Guard"}),
        ("sensor", {"Destripe", "Stabilise"}),
        ("motion", {"Align", "PutBack"}),
    ],
)
def test_a_check_reaches_its_transforms(check, transforms, monkeypatch):
    reached, forward = set(), run._forward

    def noting(steps, *others):
        reached.update(type(step).__name__ for step in steps)
        return forward(steps, *others)

    monkeypatch.setattr(run, "_forward", noting)
    assert RARER_CALLS[check](select_backend("numpy")) is None
    assert transforms <= reached


@pytest.fixture
def report(tmp_path, monkeypatch):
    small = {"HOST_SHAPES": ((9, 9),), "DEVICE_SHAPES": ((2, 9, 9),), "PRESETS": ("draft",)}
    for name, value in small.items():
        monkeypatch.setattr(timings, name, value)
    return tmp_path / "report.json"


def test_the_report_holds_versions_checks_and_timings(machine, report):
    machine.devices = 1
    assert main(["doctor", "--report", str(report)]) == 0
    found = json.loads(report.read_text())
    assert (found["version"], found["versions"]["numpy"]) == (1, np.__version__)
    gpu = found["backends"][0]
    assert list(gpu["checks"]) == [
        *("steps", "given", "blind", "stack", "deblock", "deblur"),
        *("batch", "grain", "camera", "sensor", "motion", "solvers"),
    ]
    assert set(gpu["checks"].values()) == {"passed"}
    assert gpu["versions"]["cupy"] == "14.2.0"
    (timing,) = gpu["timings"]
    assert timing["shape"] == [2, 9, 9]
    assert 0 < timing["host_seconds"] <= timing["seconds"]


@pytest.mark.parametrize("path", ["/home/ada byron/.cupy/a.cu", r"C:\Users\ada byron\a.cu"])
def test_the_report_of_a_failure_names_no_path(report, path):
    def edit(source):
        raise OSError(f"cannot write '{path}' today")

    with emulated_cupy(devices=1, edit_source=edit):
        assert main(["doctor", "--report", str(report)]) == 1
    assert "cannot write '<path>' today" in report.read_text()
    assert "ada" not in report.read_text()


def test_the_report_replaces_a_file_only_when_told_to(report, capsys):
    report.write_text("mine")
    assert main(["doctor", "--report", str(report)]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert report.read_text() == "mine"
    with emulated_cupy(devices=0):
        assert main(["doctor", "--report", str(report), "--overwrite"]) == 0
    assert json.loads(report.read_text())["backends"][0]["status"] == "missing"
    assert list(report.parent.iterdir()) == [report]


@pytest.mark.slow
def test_the_benchmark_runs_every_preset_and_solver(cupy, tmp_path, monkeypatch, capsys):
    (tmp_path / "set12").mkdir()
    Image.fromarray(grey_photo(5, 6).astype(np.uint8)).save(tmp_path / "set12" / "01.png")
    for name, value in {"LARGE_SIDE": 9, "SMALL_SIDE": 9, "REPEATS": 1, "peers": dict}.items():
        monkeypatch.setattr(benchmark, name, value)
    benchmark.main(tmp_path)
    cells = [line.split(" | ") for line in capsys.readouterr().out.splitlines() if "×" in line[-3:]]
    quality = {row[0].removeprefix("| "): float(row[1]) for row in cells}
    assert len(quality) == 7
    for solver in ("fused", "eigh", "svd"):
        assert quality[f"balanced, {solver}"] == pytest.approx(quality["balanced"], abs=0.1)


def test_the_benchmark_says_why_it_cannot_run(tmp_path):
    with emulated_cupy(devices=0), pytest.raises(SystemExit, match="no CUDA device"):
        benchmark.main(tmp_path)
