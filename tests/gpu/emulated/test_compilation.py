"""NVRTC compiles what the presets launch, for real architectures. No GPU is needed."""

import re
from dataclasses import replace
from itertools import cycle, product

import pytest

from bench.gpu.resources import (
    ARCHITECTURES,
    compile_source,
    compiled,
    preset_launches,
    preset_specs,
    resident_blocks,
)
from rrc_gpu.backends.cuda import launches
from rrc_gpu.backends.cuda.kernels import kernel_folder, kernel_source
from rrc_gpu.backends.interface import (
    MAX_FRAME_RADIUS,
    MAX_GROUP_SIZE,
    MAX_PATCH_SIZE,
    MAX_SEARCH_RADIUS,
    MAX_TRACKING_RADIUS,
    GroupSpec,
)
from tests.support import slow_except

LARGEST_SEARCH = f"search<{MAX_PATCH_SIZE}, true>"  # it has all the code, and needs most registers


@pytest.fixture
def nvrtc():
    module = pytest.importorskip("cupy_backends.cuda.libs.nvrtc", reason="needs the nvrtc group")
    try:
        module.getVersion()
    except Exception as error:
        pytest.skip(f"NVRTC does not load: {error}")


def assert_fits_without_spills(kernel, architecture):
    report = compiled(kernel, architecture)
    assert report.local_bytes == 0, (kernel, architecture)
    assert report.static_shared == 0  # the loader asks for all of it as dynamic
    for launch in preset_launches():
        if launch.kernel == kernel:
            assert resident_blocks(launch, architecture) >= 1, launch


def preset_kernels():
    return {launch.kernel for launch in preset_launches()}


@pytest.mark.parametrize("architecture", slow_except(ARCHITECTURES, 89))
@pytest.mark.parametrize("file", sorted(path.stem for path in kernel_folder().glob("*.cu")))
def test_every_file_compiles_for_every_architecture(nvrtc, file, architecture):
    kernels = {kernel for kernel in preset_kernels() if kernel.partition("<")[0] == file}
    for kernel in [LARGEST_SEARCH] if file == "search" else kernels:
        assert_fits_without_spills(kernel, architecture)


@pytest.mark.slow
def test_every_other_search_compiles_for_one(nvrtc):
    """The architectures take turns. `bench.gpu.resources` compiles every pair."""
    kernels = {"search<1, false>", "search<1, true>", f"search<{MAX_PATCH_SIZE}, false>"}
    kernels |= {kernel for kernel in preset_kernels() if kernel.startswith("search")}
    for kernel, architecture in zip(sorted(kernels), cycle(ARCHITECTURES)):
        assert_fits_without_spills(kernel, architecture)


def test_a_spill_would_be_noticed(nvrtc):
    source = kernel_source("search").replace("Joined ? 3 : 4", "8")
    assert compile_source(source, "search<6, true>", 80).local_bytes > 0


def test_a_compiler_error_names_the_file_and_line(nvrtc):
    lines = (kernel_folder() / "sums.cuh").read_text("utf-8").splitlines()
    number = next(i for i, line in enumerate(lines, 1) if "__float2ll_rn" in line)
    with pytest.raises(RuntimeError, match=rf"sums\.cuh\({number}\)"):
        compile_source(kernel_source("scatter").replace("__float2ll_rn", "typo"), "scatter", 89)


def test_the_presets_reach_every_kernel_file():
    kernels = {re.sub("<.*|(?<=^pyramid)_.*", "", kernel) for kernel in preset_kernels()}
    assert kernels == {path.stem for path in kernel_folder().glob("*.cu")}


def test_every_group_of_the_presets_fits_the_smallest_device():
    assert all(launches.filter_launch(spec, 64 << 10) for spec in preset_specs())


def test_the_search_of_any_recipe_fits_the_smallest_device():
    limits = MAX_SEARCH_RADIUS, MAX_FRAME_RADIUS, MAX_TRACKING_RADIUS
    for radius, frames, tracking in product(*(range(limit + 1) for limit in limits)):
        spec = GroupSpec(MAX_PATCH_SIZE, MAX_GROUP_SIZE, radius, (1.0,), 1)
        spec = replace(spec, frame_radius=frames, tracking_radius=tracking)
        assert launches.strip_rows(spec) >= 1
        assert launches.search_launch(spec).shared_bytes <= 64 << 10
