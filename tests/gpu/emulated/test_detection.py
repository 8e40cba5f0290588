"""Each reason for a missing GPU falls back under `auto`, and has its own message under `cuda`."""

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.cuda import detection, visible_devices
from rrc_gpu.errors import BackendUnavailableError, RestorationWarning
from tests.support import ROOT

from .backends import emulated_cupy
from .support import QUICK, SIGMA, noisy


def assert_missing(message):
    with pytest.raises(BackendUnavailableError, match=message) as caught:
        rrc_gpu.denoise(noisy(), SIGMA, backend="cuda")
    assert "\n" not in str(caught.value)
    assert "cuda" not in rrc_gpu.available_backends()
    on_host = rrc_gpu.denoise(noisy(), SIGMA, preset=QUICK, backend=rrc_gpu.available_backends()[0])
    np.testing.assert_array_equal(rrc_gpu.denoise(noisy(), SIGMA, preset=QUICK), on_host)


def test_importing_and_running_on_the_host_loads_no_gpu_library():
    program = (
        "import sys, numpy, rrc_gpu; rrc_gpu.denoise(numpy.eye(8), 0.1, backend='numpy');"
        "assert not {'cupy', 'pynvml', 'torch', 'jax'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT)


def test_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_missing("CuPy is not installed; run pip install")
    assert visible_devices() == []


def test_the_real_cupy_without_a_driver(monkeypatch):
    if pytest.importorskip("cupy").cuda.runtime.driverGetVersion():
        pytest.skip("this machine has a driver")
    assert_missing("no NVIDIA driver")
    monkeypatch.setattr(detection, "driver_installed", lambda: True)
    assert_missing("no NVIDIA driver")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"driver_version": 0}, "no NVIDIA driver"),
        ({"driver_version": 12040}, "driver is too old.*580.*cupy-cuda12x"),
        ({"devices": 0}, "no CUDA device is visible; check"),
    ],
)
def test_no_driver_an_old_driver_and_no_device(settings, message, monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with emulated_cupy(**settings), warnings.catch_warnings():
        warnings.filterwarnings("error", "not using the GPU")
        assert_missing(message)


def test_hidden_devices(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    with emulated_cupy(devices=0):
        assert_missing("CUDA_VISIBLE_DEVICES is ''")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("raise PermissionError('read-only home')", "CUPY_CACHE_DIR"),
        ("raise ImportError('two\\nlines')", "fails to load.*two lines"),
        ("__version__ = '13.6.0'", "13.6.0 is older"),
        ("__version__ = '14.1.1'", "14.1.1 is older than 14.2"),
    ],
)
def test_a_broken_or_old_cupy(cupy, tmp_path, monkeypatch, text, message):
    (tmp_path / "cupy.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    del sys.modules["cupy"]
    assert_missing(message)


def test_after_fork(cupy, monkeypatch):
    select_backend("cuda")
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(BackendUnavailableError, match="spawn"):
        select_backend("cuda")


def failing_compiler(source):
    raise RuntimeError("libnvrtc.so.13 not found")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"capability": "61"}, "sm_61.*cupy-cuda12x"),
        ({"largest_allocation": 0}, "full or busy"),
        ({"edit_source": failing_compiler}, r"libnvrtc.*\[ctk\]"),
        (
            {"edit_source": lambda source: source.replace("/ weight;", "/ weight + 0.5f;")},
            "failed its self-check: a pass",
        ),
    ],
)
def test_a_gpu_that_cannot_be_trusted_is_not_used_and_not_in_silence(settings, message):
    with emulated_cupy(**settings):
        with pytest.warns(RestorationWarning, match=f"not using the GPU.*{message}"):
            assert select_backend("auto").name != "cuda"
        with pytest.warns(RestorationWarning):
            assert_missing(message)


def test_the_projection_is_checked_before_the_first_deblocking():
    with (
        emulated_cupy(edit_source=lambda source: source.replace("tanhf(excess)", "excess")),
        pytest.raises(BackendUnavailableError, match="failed its self-check: the projection"),
    ):
        rrc_gpu.deblock(noisy(), quality=10, backend="cuda")


def test_a_fault_in_cupys_own_operations_is_found_by_a_whole_call():
    image, options = np.random.default_rng(0).normal(100, 20, (2, 9, 9)), {"stack_axis": 0}
    with emulated_cupy(devices=1) as cupy:
        right = cupy.stack
        cupy.stack = lambda *values, **keywords: right(*values, **keywords).__imul__(0)
        with pytest.warns(RestorationWarning, match="not using the GPU.*a stack differs"):
            result = rrc_gpu.denoise(image, 20, preset="draft", **options)
    np.testing.assert_array_equal(result, rrc_gpu.denoise(image, 20, preset="draft", **options))


def test_a_fault_in_a_formula_is_found_by_a_whole_call():
    with (
        emulated_cupy(
            edit_source=lambda source: source.replace(
                "kMinimum) return a < b", "kMinimum) return a > b"
            )
        ),
        pytest.raises(BackendUnavailableError, match="self-check: blind denoising differs"),
    ):
        rrc_gpu.denoise(noisy(), backend="cuda")


def test_the_self_check_runs_once_per_device():
    with emulated_cupy(devices=2) as cupy:
        from .stand_in import MACHINE

        for device, checked in ((0, True), (0, False), (1, True)):
            MACHINE.launches.clear()
            with cupy.cuda.Device(device):
                assert select_backend("auto").name == "cuda"
            assert bool(MACHINE.launches) == checked


@pytest.mark.parametrize(
    ("variable", "expected"), [(None, ["0", "1"]), ("3, GPU-ab,-1,2", ["3", "GPU-ab"])]
)
def test_visible_devices_keep_the_callers_names(cupy, monkeypatch, variable, expected):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if variable:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", variable)
    assert visible_devices() == expected


@pytest.mark.parametrize(
    "text", ["CUFFT_ALLOC_FAILED", "CUBLAS_STATUS_ALLOC_FAILED", "CUDA_ERROR_OUT_OF_MEMORY"]
)
def test_a_librarys_lack_of_memory_is_not_held_against_the_device(text):
    def fail(*_):
        raise RuntimeError(text)

    with emulated_cupy(devices=1) as cupy:
        working, cupy.fft.rfft2 = cupy.fft.rfft2, fail
        with pytest.raises(BackendUnavailableError, match="full or busy"):
            rrc_gpu.denoise(noisy(), preset=QUICK, backend="cuda")
        cupy.fft.rfft2 = working
        assert rrc_gpu.denoise(noisy(), preset=QUICK, backend="cuda").shape == noisy().shape
        assert 0 < cupy.fft.config.get_plan_cache().get_memsize() < 24 << 30
