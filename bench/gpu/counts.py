"""Counts each CUDA kernel's work under the emulator, and estimates a GPU's time from the counts."""

from collections import Counter
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import skimage.data

import rrc_gpu
from rrc_gpu.backends.cuda import launches, open_device
from rrc_gpu.backends.cuda.launches import Launch
from rrc_gpu.backends.interface import Grid
from rrc_gpu.denoising.loops import recipe_pass
from rrc_gpu.presets.denoising import STACKED, TUNED
from rrc_gpu.presets.recipe import Recipe

from ..common import add_noise, print_table
from .resources import ARCHITECTURES, filter_label, resident_blocks, search_label, spec_of

SIGMA, STACK_SIGMA = 25, 20
MEGAPIXEL = 2**20

# An RTX 4090, and deliberately slow guesses at its costs.
ARCHITECTURE, PROCESSORS, HERTZ = 89, 128, 2.5e9
CHAIN_CYCLES = 40  # a shared-memory load and the arithmetic after it, with no two overlapping
BARRIER_CYCLES = 100
ACCESS_CYCLES = 4  # a warp's widest load
ATOMIC_CYCLES = 2
HOST_SECONDS = 20e-6  # Python and CuPy, per call


class Measured(NamedTuple):
    label: str
    launch: Launch
    units: float
    """Groups or blocks in a megapixel."""
    counts: dict[str, float]
    """Per unit."""
    chains: Counter[str]

    def seconds(self) -> float:
        """Waiting and issuing are added up, although a GPU overlaps them."""
        counts = self.counts
        latency = CHAIN_CYCLES * counts["chain"] + BARRIER_CYCLES * counts["barriers"]
        issue = ACCESS_CYCLES * counts["warp_accesses"] + ATOMIC_CYCLES * counts["atomics"]
        issue += counts["multiply_adds"] / 32
        cycles = latency / resident_blocks(self.launch, ARCHITECTURE) + issue
        return self.units * cycles / (PROCESSORS * HERTZ)


def _measured(label: str, launch: Launch, launched: Any, sampled: float, units: float) -> Measured:
    counts = {
        name: getattr(launched.counts, name) / sampled for name, _ in launched.counts._fields_
    }
    return Measured(label, launch, units, counts, launched.chains)


def measure(machine: Any, recipe: Recipe, level: int, clean: np.ndarray) -> Iterator[Measured]:
    """Each pass, on 25 references spread over `clean` ([T], H, W) as that pass meets it."""
    host = import_module("rrc_gpu.backends.cpu").CpuBackend(1)
    sampler = _Sampler(host, open_device(None, waits=True))
    planes = noisy = add_noise(clean[None] - 128.0, level, "camera")
    sigma = np.full((*noisy.shape[:-2], 1, 1), level, np.float32)
    for index, step in enumerate(recipe.passes):
        planes = recipe_pass(sampler, noisy, planes, sigma, recipe, index)
        spec, groups = spec_of(step), MEGAPIXEL / min(step.stride, step.patch_size) ** 2
        groups /= min(step.frame_stride, step.patch_depth)
        fused = launches.filter_launch(spec, ARCHITECTURES[ARCHITECTURE].block_shared)
        assert fused
        searched, filtered = machine.launches[-2:]
        yield _measured(search_label(spec), launches.search_launch(spec), searched, 25, groups)
        yield _measured(filter_label(spec), fused, filtered, 25, groups)


class _Sampler:
    """Runs a pass on the host in one strip, and repeats a few of its groups on the device."""

    def __init__(self, host: Any, device: Any) -> None:
        self._host, self._device = host, device

    def __getattr__(self, name: str) -> Any:
        return getattr(self._host, name)

    def strip_size(self, *_: Any) -> int:
        return MEGAPIXEL

    def search(self, guide: Any, grid: Grid, bandwidth: Any, spec: Any) -> Any:
        self._bandwidth = bandwidth
        return self._host.search(guide, grid, bandwidth, spec)

    def filter(
        self, planes: Any, grid: Grid, groups: Any, sigma: Any, spec: Any, sums: Any
    ) -> None:
        self._host.filter(planes, grid, groups, sigma, spec, sums)
        device, upload = self._device, self._device.xp.asarray
        picks = [np.arange(1, 6) * length // 6 for length in grid.shape[-2:]]
        axes = [grid.rows[picks[0]], grid.columns[picks[1]]]
        if grid.frames is not None:
            picks.insert(0, np.array([len(grid.frames) // 2]))
            axes.append(grid.frames[picks[0]])
        few, picked = device.grid(*axes), np.ix_(*picks)
        planes = upload(planes)
        found = device.search(planes[0], few, upload(self._bandwidth[picked]), spec)
        device.filter(
            planes, few, found, upload(sigma[:, *picked]), spec, device.accumulator(planes)
        )


def measure_small_kernels(cupy: Any, machine: Any) -> Iterator[Measured]:
    backend, passes = open_device(None, waits=True), TUNED["balanced"][SIGMA].passes
    planes = cupy.zeros((1, 64, 64), np.float32)
    backend.average(backend.accumulator(planes), spec_of(passes[-1]))
    units = len(passes) * MEGAPIXEL / 64
    yield _measured("`average`, per 64 pixels", launches.AVERAGE, machine.launches[-1], 64, units)
    axis = np.arange(16, 48)
    backend.residual_power(planes, planes, backend.grid(axis, axis), 6)
    units = sum(MEGAPIXEL / min(step.stride, step.patch_size) ** 2 for step in passes[1:])
    yield _measured("`residual_power`", launches.RESIDUAL_POWER, machine.launches[-1], 1024, units)
    levels, table = cupy.zeros((8, 8, 8, 8), np.int16), cupy.ones((8, 8), np.float32)
    backend.project(planes[0], levels, table, 0.5, 0.5, True)
    yield _measured("`project`, per 8×8 block", launches.PROJECT, machine.launches[-1], 64, 0)


def host_calls(cupy: Any, machine: Any) -> int:
    """CuPy calls and launches in one `denoise`."""
    before = machine.calls + len(machine.launches)
    rrc_gpu.denoise(cupy.zeros((2, 2), np.float32), SIGMA)
    return int(machine.calls + len(machine.launches) - before)


def print_counts(rows: list[Measured]) -> None:
    columns = {
        "Multiply-adds": "multiply_adds",
        "Shared bytes": "shared_bytes",
        "Global bytes": "global_bytes",
        "Atomics": "atomics",
        "Barriers": "barriers",
        "Chain": "chain",
    }
    print_table(
        ["Kernel", *columns, "Estimated ms"],
        (
            [
                row.label,
                *(f"{row.counts[name]:,.0f}" for name in columns.values()),
                f"{1000 * row.seconds():.1f}" if row.units else "",
            ]
            for row in rows
        ),
    )


def main() -> None:
    stand_in, camera = import_module("tests.gpu.emulated.stand_in"), skimage.data.camera()
    pan = np.stack([camera[80 + t : 208 + t, 180 + 2 * t : 308 + 2 * t] for t in range(20)])
    with stand_in.installed() as cupy:
        machine = stand_in.MACHINE
        small = list(measure_small_kernels(cupy, machine))
        tables = {
            level: [*measure(machine, recipe, level, camera[80:336, 130:386]), *small]
            for level, recipe in TUNED["balanced"].items()
        }
        stack = list(measure(machine, STACKED["balanced"][STACK_SIGMA], STACK_SIGMA, pan))
        calls = host_calls(cupy, machine)
    rows = tables[SIGMA]
    print_counts(rows)
    print_counts(stack)
    chains: Counter[str] = sum((row.chains for row in rows if "filter" in row.label), Counter())
    print_table(
        ["Step of `filter`", "Share of its chain"],
        ((name, f"{chain / chains.total():.0%}") for name, chain in chains.most_common(10)),
    )
    totals = [sum(row.seconds() for row in table) for table in tables.values()]
    print_table(["σ", *map(str, tables)], [["Estimated ms", *(f"{1000 * t:.0f}" for t in totals)]])
    print("These are a model's estimates for 1 MP, not measurements.")
    print(f"The host makes {calls} calls meanwhile: about {1000 * calls * HOST_SECONDS:.0f} ms.")


if __name__ == "__main__":
    main()
