"""Registers, shared memory and occupancy of the CUDA kernels, from NVRTC. It needs no GPU."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

from rrc_gpu.backends.cuda import elementwise, launches
from rrc_gpu.backends.cuda.kernels import OPTIONS, kernel_source
from rrc_gpu.backends.cuda.launches import Launch, divide_up
from rrc_gpu.backends.interface import GroupSpec
from rrc_gpu.presets.baselines import BASELINES
from rrc_gpu.presets.correlated import RECIPES, coarse_recipe
from rrc_gpu.presets.deblocking import PRESETS
from rrc_gpu.presets.denoising import STACKED, TUNED
from rrc_gpu.presets.paper import PAPER_ROWS
from rrc_gpu.presets.recipe import Pass

from ..common import print_table

_REGISTERS = 65536


class Architecture(NamedTuple):
    """The limits of one multiprocessor."""

    block_shared: int
    shared: int
    warps: int
    blocks: int


ARCHITECTURES = {
    75: Architecture(64 << 10, 64 << 10, 32, 16),
    80: Architecture(163 << 10, 164 << 10, 64, 32),
    86: Architecture(99 << 10, 100 << 10, 48, 16),
    89: Architecture(99 << 10, 100 << 10, 48, 24),
    90: Architecture(227 << 10, 228 << 10, 64, 32),
    120: Architecture(99 << 10, 100 << 10, 48, 24),
}
FIXED_LAUNCHES = (
    launches.AVERAGE,
    launches.RESIDUAL_POWER,
    launches.PROJECT,
    launches.SCATTER,
    *elementwise.LAUNCHES,
)


class Compiled(NamedTuple):
    registers: int
    local_bytes: int
    """The stack frame and the spills."""
    static_shared: int


def compile_source(source: str, kernel: str, architecture: int) -> Compiled:
    """Compile to machine code as CuPy would, and read ptxas's report."""
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.addNameExpression(program, kernel)
        # A hit in NVRTC's own cache would leave no report.
        options = ("-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache")
        try:
            nvrtc.compileProgram(program, (*OPTIONS, *options))
        except nvrtc.NVRTCError as error:
            raise RuntimeError(nvrtc.getProgramLog(program)) from error
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    registers = re.search(r"Used (\d+) registers", log)
    local = re.findall(r"(\d+) bytes (?:stack frame|spill)", log)
    if not (registers and local) or "warning" in log:
        raise RuntimeError(log)
    static = re.findall(r"(\d+) bytes smem", log)
    return Compiled(int(registers[1]), sum(map(int, local)), sum(map(int, static)))


@cache
def compiled(kernel: str, architecture: int) -> Compiled:
    return compile_source(kernel_source(kernel), kernel, architecture)


def resident_blocks(launch: Launch, architecture: int) -> int:
    """How many blocks one multiprocessor holds at once."""
    limits, warps = ARCHITECTURES[architecture], launch.threads // 32
    warp_registers = 256 * divide_up(compiled(launch.kernel, architecture).registers, 8)
    reserved = limits.shared - limits.block_shared
    shared = 256 * divide_up(max(launch.shared_bytes + reserved, 1), 256)
    by_registers = _REGISTERS // 4 // warp_registers * 4 // warps
    return min(limits.blocks, limits.warps // warps, by_registers, limits.shared // shared)


def spec_of(step: Pass) -> GroupSpec:
    return GroupSpec(
        step.patch_size,
        step.group_size,
        step.search_radius,
        (1.0,),
        1,
        patch_depth=step.patch_depth,
        frame_radius=step.frame_radius,
        tracking_radius=step.tracking_radius,
    )


def search_label(spec: GroupSpec) -> str:
    label = f"`search`, p {spec.patch_size}, m {spec.group_size}, R {spec.search_radius}"
    track = f", q {spec.patch_depth}, Rt {spec.frame_radius}, r {spec.tracking_radius}"
    return label + track if spec.frame_radius else label


def filter_label(spec: GroupSpec) -> str:
    return f"`filter`, {spec.pixels}×{spec.group_size}"


def preset_specs() -> set[GroupSpec]:
    """The geometry of every pass of every preset, method and row."""
    tables = (TUNED, STACKED, *BASELINES.values())
    recipes = [recipe for table in tables for rows in table.values() for recipe in rows.values()]
    recipes += [*RECIPES.values(), *map(coarse_recipe, RECIPES)]
    steps = [step for recipe in recipes for step in recipe.passes]
    steps += [step for recipe in PRESETS.values() for step in recipe.passes or ()]
    steps += [Pass(row.patch_size, row.group_size, 4, 25, 1) for row in PAPER_ROWS]
    return set(map(spec_of, steps))


@cache
def preset_launches() -> frozenset[Launch]:
    specs, limit = preset_specs(), ARCHITECTURES[75].block_shared
    fused = filter(None, (launches.filter_launch(spec, limit) for spec in specs))
    return frozenset((*FIXED_LAUNCHES, *map(launches.search_launch, specs), *fused))


def _group_extent(spec: GroupSpec) -> tuple[int, int, int]:
    return min(spec.pixels, spec.group_size), spec.group_size, spec.search_radius


def _described_launches() -> Iterator[tuple[str, Launch | None]]:
    specs = [
        spec_of(step)
        for step in (*TUNED["balanced"][25].passes, *STACKED["balanced"][20].passes[:2])
    ]
    largest = max(preset_specs(), key=_group_extent)
    for spec in (*specs, largest):
        yield search_label(spec), launches.search_launch(spec)
    for spec in (*specs, largest):
        launch = launches.filter_launch(spec, ARCHITECTURES[75].block_shared)
        yield filter_label(spec), launch
    for launch in FIXED_LAUNCHES:
        yield f"`{launch.kernel}`", launch


def _row(label: str, launch: Launch) -> list[object]:
    cells: list[object] = [label, launch.threads, f"{launch.shared_bytes / 1024:.1f}"]
    for number, limits in ARCHITECTURES.items():
        warps = resident_blocks(launch, number) * launch.threads // 32
        cells.append(f"{compiled(launch.kernel, number).registers}, {warps / limits.warps:.0%}")
    return cells


def main() -> None:
    print("Each architecture's cell has registers per thread, then occupancy.\n")
    print_table(
        ["Kernel", "Threads", "Shared KiB", *(f"sm_{number}" for number in ARCHITECTURES)],
        (_row(label, launch) for label, launch in _described_launches() if launch),
    )
    pairs = list(product(sorted({launch.kernel for launch in preset_launches()}), ARCHITECTURES))
    if spilled := [pair for pair in pairs if compiled(*pair).local_bytes]:
        raise SystemExit(f"These spill: {spilled}")
    print(f"None of the presets' {len(pairs)} pairs of kernel and architecture spills.")


if __name__ == "__main__":
    main()
