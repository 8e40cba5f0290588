"""NVRTC compiles what the presets launch, for real architectures. No GPU is needed."""

from dataclasses import replace
from itertools import product

import pytest

from bench.gpu_resources import (
    ARCHITECTURES,
    FIXED_LAUNCHES,
    compile_source,
    compiled,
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


@pytest.fixture
def nvrtc():
    module = pytest.importorskip("cupy_backends.cuda.libs.nvrtc", reason="needs the nvrtc group")
    try:
        module.getVersion()
    except Exception as error:
        pytest.skip(f"NVRTC does not load: {error}")


def preset_launches(shared_limit):
    specs = preset_specs()
    fused = {launches.filter_launch(spec, shared_limit) for spec in specs}
    return {*FIXED_LAUNCHES, *map(launches.search_launch, specs), *fused}


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_launch_of_the_presets_fits_without_spills(nvrtc, architecture):
    limit = ARCHITECTURES[architecture].block_shared
    for launch in preset_launches(limit):
        assert launch is not None, "a preset's group does not fit the fused solver"
        report = compiled(launch.kernel, architecture)
        assert report.local_bytes == 0, launch
        assert report.static_shared == 0, launch  # the loader asks for all of it as dynamic
        assert launch.shared_bytes <= limit, launch
        assert resident_blocks(launch, architecture) >= 1, launch


@pytest.mark.parametrize("size", [1, MAX_PATCH_SIZE])
@pytest.mark.parametrize("joined", ["false", "true"])
def test_the_extreme_patch_sizes_compile(nvrtc, size, joined):
    assert compiled(f"search<{size}, {joined}>", 89).local_bytes == 0


def test_a_spill_would_be_noticed(nvrtc):
    source = kernel_source("filter").replace(
        "__launch_bounds__(512)", "__launch_bounds__(512, 4)"
    )
    assert compile_source(source, "filter", 80).local_bytes > 0


def test_a_compiler_error_names_the_file_and_line(nvrtc):
    lines = (kernel_folder() / "sums.cuh").read_text("utf-8").splitlines()
    number = next(i for i, line in enumerate(lines, 1) if "__float2ll_rn" in line)
    with pytest.raises(RuntimeError, match=rf"sums\.cuh\({number}\)"):
        compile_source(kernel_source("scatter").replace("__float2ll_rn", "typo"), "scatter", 89)


def test_the_presets_reach_every_kernel_file():
    kernels = {launch.kernel.partition("<")[0] for launch in preset_launches(64 << 10)}
    assert kernels == {path.stem for path in kernel_folder().glob("*.cu")}


def test_the_search_of_any_recipe_fits_the_smallest_device():
    limits = MAX_SEARCH_RADIUS, MAX_FRAME_RADIUS, MAX_TRACKING_RADIUS
    for radius, frames, tracking in product(*(range(limit + 1) for limit in limits)):
        spec = GroupSpec(MAX_PATCH_SIZE, MAX_GROUP_SIZE, radius, (1.0,), 1)
        spec = replace(spec, frame_radius=frames, tracking_radius=tracking)
        assert launches.strip_rows(spec) >= 1
        assert launches.search_launch(spec).shared_bytes <= 64 << 10
