"""Time each step of the native core on one thread, and give its share of the FMA peak.

The peak is measured in the same run. Only the multiply-adds that the maths needs are counted, so
padding, selection and data movement all lower a step's share.
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import skimage.data

from rrc_gpu.backends.cpu import CpuBackend, cpu_targets
from rrc_gpu.backends.interface import BLOCK, RESIDUAL_BOX, GroupSpec
from rrc_gpu.denoising.loops import recipe_pass
from rrc_gpu.presets.denoising import TUNED

from .common import add_noise, describe_machine, print_table, timed

_SIGMA = 25
_STURM_COUNTS = 12  # per eigenvalue, after the shared ones
_REPEATS = 5


def filter_operations(spec: GroupSpec, groups: int, vectors: int) -> float:
    side, length = sorted((spec.pixels, spec.group_size))
    gram, reduction, moving = side * (side + 1) * length / 2, 2 * side**3 / 3, 5 * side * length
    bisection, iteration = 2 * _STURM_COUNTS * side, 12 * side
    per_vector = bisection + iteration + side**2 + 2 * side * length
    return groups * (gram + reduction + moving) + vectors * per_vector


class MeteredCore:
    """Passes calls on to the core, and adds up each step's seconds and multiply-adds."""

    def __init__(self, backend: CpuBackend) -> None:
        self.core = backend.core
        self.totals: dict[str, np.ndarray] = {}

    def __getattr__(self, step: str) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            returned, seconds = timed(partial(getattr(self.core, step), *arguments))
            cost = (seconds, operations(step, arguments, returned))
            self.totals[step] = self.totals.get(step, np.zeros(2)) + cost

        return call


def operations(step: str, arguments: tuple, returned: int) -> float:
    planes = arguments[0]
    if step == "search":
        _, _, rows, columns, _, spec, *_ = arguments
        radius, size = spec.search_radius, spec.patch_size
        down, across = (
            int((np.minimum(axis + radius, side - size) - np.maximum(axis - radius, 0) + 1).sum())
            for axis, side in zip((rows, columns), planes.shape[-2:], strict=True)
        )
        return down * across * size**2
    if step == "filter":
        return filter_operations(arguments[7], arguments[6].size, returned)
    if step == "average":
        return planes[0].size * 2 * len(arguments[1])
    if step == "residual_power":
        return len(arguments[3]) * planes.shape[-1] * RESIDUAL_BOX * 2
    return planes.size * 4 * BLOCK


def measure(target: str, preset: str) -> Iterator[tuple[str, ...]]:
    noisy = add_noise(skimage.data.camera(), _SIGMA, "camera")[None] - 128
    sigma, recipe = np.full((1, 1, 1), _SIGMA, np.float32), TUNED[preset][_SIGMA]
    levels, table = np.zeros((64, 64, BLOCK, BLOCK), np.int16), np.ones((BLOCK, BLOCK), np.float32)
    runs, peak = [], 0.0
    for _ in range(_REPEATS):
        backend = CpuBackend(1, target)
        count, seconds = timed(partial(backend.core.multiply_add_loop, 10**7))
        peak = max(peak, count / seconds)
        backend.core = meter = MeteredCore(backend)
        planes = noisy
        for index in range(len(recipe.passes)):
            planes = recipe_pass(backend, noisy, planes, sigma, recipe, index)
        backend.project(planes[0], levels, table, 0.3, 0.3, soft=True)
        runs.append(meter.totals)
    for step in runs[0]:
        seconds, count = min(tuple(run[step]) for run in runs)
        share = count / seconds / peak
        yield target, f"{peak / 1e9:.0f}", step, f"{seconds * 1e3:.1f}", f"{share:.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", choices=TUNED, default="balanced")
    parser.add_argument("--target", nargs="+", choices=cpu_targets(), default=cpu_targets())
    arguments = parser.parse_args()
    print(describe_machine())
    print_table(
        ["target", "peak, G FMA/s", "step", "ms for 512²", "share of peak"],
        (row for target in arguments.target for row in measure(target, arguments.preset)),
    )


if __name__ == "__main__":
    main()
