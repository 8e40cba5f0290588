"""Waiting, streams, devices, memory and the choice of solver, through the public functions."""

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu import Pass, Recipe
from rrc_gpu.backends.cuda import open_device
from rrc_gpu.backends.interface import GroupSpec
from rrc_gpu.engine.self_check import checks_for
from rrc_gpu.operations.denoising import Denoise
from tests.support import add_noise, colour_photo, rms

from .backends import emulated_cupy
from .support import QUICK, SIGMA, noisy


def kernels(machine):
    return {launched.kernel.partition("<")[0] for launched in machine.launches}


@pytest.mark.parametrize(
    ("preset", "method"),
    [("fast", "rrc"), ("balanced", "rrc"), ("best", "rrc"), ("fast", "wnnm"), ("fast", "nnm")],
)
def test_tuned_presets_with_a_given_sigma_wait_only_for_their_row(cupy, machine, preset, method):
    image = cupy.asarray(noisy())
    result = rrc_gpu.denoise(image, SIGMA, preset=preset, method=method)
    assert machine.waits <= 1
    assert isinstance(result, cupy.ndarray)
    expected = rrc_gpu.denoise(noisy(), SIGMA, preset=preset, method=method, backend="numpy")
    assert rms(result.get(), expected) < 0.4


@pytest.mark.parametrize("sigma", ["number", "per channel", "host map", "device map", "device 0-d"])
def test_a_recipe_never_waits_for_colour_batches_holes_or_maps(cupy, machine, sigma):
    pixels = np.stack([add_noise(colour_photo(8, 9), SIGMA, seed) for seed in (0, 1)])
    pixels[0, 3, 4] = np.nan
    levels = np.linspace(15, 25, 72).reshape(8, 9)
    on_host = {"number": SIGMA, "per channel": [15, 20, 25], "device 0-d": SIGMA}.get(sigma, levels)
    given = cupy.asarray(on_host) if sigma.startswith("device") else on_host
    image, options = cupy.asarray(pixels), {"channel_axis": -1, "preset": QUICK}
    machine.may_wait = False
    result = rrc_gpu.denoise(image, given, **options)
    machine.may_wait = True
    expected = rrc_gpu.denoise(pixels, on_host, backend="numpy", **options)
    np.testing.assert_allclose(result.get(), expected, atol=0.1)


def test_progress_only_rises(cupy, machine):
    fractions = []
    rrc_gpu.denoise(cupy.asarray(noisy()), SIGMA, progress=fractions.append)
    assert len(fractions) > 2
    assert fractions == sorted(fractions)


def test_work_runs_on_the_arrays_device_and_the_callers_stream(cupy, machine):
    with cupy.cuda.Device(1), cupy.cuda.Stream() as stream:
        image = cupy.asarray(noisy())
        with cupy.cuda.Device(0):
            result = rrc_gpu.denoise(image, SIGMA, preset=QUICK)
            assert cupy.cuda.runtime.getDevice() == 0
    assert result.device.id == 1
    assert {(each.device, each.stream) for each in machine.launches} == {(1, stream.ptr)}


@pytest.mark.parametrize("solver", ["fused", "eigh"])
@pytest.mark.parametrize("setting", ["free_bytes", "pool_limit"])
def test_bands_are_sized_from_free_memory(cupy, machine, solver, setting):
    backend, planes = open_device(None, waits=False, solver=solver), cupy.zeros((1, 8, 8))
    spec = GroupSpec(5, 40, 7, (1.0,), 4)
    roomy = backend.strip_size(planes, spec)
    setattr(machine, setting, 1 << 20)
    tight = backend.strip_size(planes, spec)
    assert 0 < tight < roomy
    assert tight * 8 * spec.group_size < 1 << 20


@pytest.mark.parametrize(("solver", "largest"), [("fused", 8_000), ("eigh", 60_000)])
@pytest.mark.slow
def test_bands_shrink_when_memory_runs_out(cupy, machine, monkeypatch, solver, largest):
    monkeypatch.setenv("RRC_GPU_SOLVER", solver)
    options = {"preset": Recipe((Pass(2, 24, 1, 4, 3.0),)), "backend": "cuda"}
    expected = rrc_gpu.denoise(noisy(12, 13), SIGMA, **options)
    machine.reset(largest_allocation=largest)
    np.testing.assert_array_equal(rrc_gpu.denoise(noisy(12, 13), SIGMA, **options), expected)
    assert sum(each.kernel in ("filter", "scatter") for each in machine.launches) > 1


@pytest.mark.parametrize(
    ("solver", "kernel"), [("", "filter"), ("eigh", "scatter"), ("svd", "scatter")]
)
def test_the_user_chooses_the_solver(cupy, machine, monkeypatch, solver, kernel):
    monkeypatch.setenv("RRC_GPU_SOLVER", solver)
    assert open_device(None, waits=True).solver == (solver or "fused")
    rrc_gpu.denoise(cupy.asarray(noisy()), SIGMA, preset=QUICK)
    assert kernels(machine) & {"filter", "scatter"} == {kernel}


def test_an_unknown_solver_is_refused(cupy, monkeypatch):
    monkeypatch.setenv("RRC_GPU_SOLVER", "jacobi")
    with pytest.raises(ValueError, match="RRC_GPU_SOLVER"):
        rrc_gpu.denoise(noisy(), SIGMA, backend="cuda")
    with pytest.warns(match="not using the GPU: RRC_GPU_SOLVER"):
        rrc_gpu.denoise(noisy(), SIGMA, preset=QUICK)


@pytest.mark.parametrize(("shared", "kernel"), [(64 << 10, "scatter"), (227 << 10, "filter")])
@pytest.mark.slow
def test_a_group_that_does_not_fit_goes_to_eigh(shared, kernel):
    recipe, image = Recipe((Pass(12, 128, 12, 11, 8.0),)), noisy(23, 23)
    with emulated_cupy(shared_limit=shared) as cupy:
        from .stand_in import MACHINE

        open_device(None, waits=False, checks=checks_for(Denoise(), blind=False))
        MACHINE.launches.clear()
        result = rrc_gpu.denoise(cupy.asarray(image), SIGMA, preset=recipe).get()
        assert kernels(MACHINE) & {"filter", "scatter"} == {kernel}
    assert rms(result, rrc_gpu.denoise(image, SIGMA, preset=recipe, backend="numpy")) < 0.05
