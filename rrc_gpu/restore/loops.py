"""The denoising loops, on float32 working planes (C, [T], H, W).

The first plane guides the search; any others are chroma. `sigma` is float32: (C or 1, [T], 1, 1),
or a map with a value for each pixel or for each `CELL`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..backends.driver import Progress, add_groups, part_of, run_pass
from ..backends.interface import Array, Backend, Grid, GroupSpec, Rule
from ..presets.paper import MAX_PASSES, PaperRow
from ..presets.recipe import Recipe
from .passes import (
    PAPER_BANDWIDTH,
    PAPER_FEEDBACK,
    PAPER_RADIUS,
    lay_paper_pass,
    lay_pass,
    relative_change,
)
from .transforms import CELL, Site

_LEAST_VARIANCE_LEFT = 0.01
_LEAST_BANDWIDTH = 1e-12
_LEAST_SIGMA = 1e-4


@dataclass(frozen=True)
class RecipeLoop:
    recipe: Recipe
    rule: Rule = "rrc"
    waits = False

    @property
    def reach(self) -> int:
        """From how far away one pass can bring a pixel's value."""
        return max(
            2 * max(step.search_radius, step.frame_radius * step.tracking_radius) + step.patch_size
            for step in self.recipe.passes
        )

    def iterates(
        self, site: Site, noisy: Array, sigma: Array, progress: Progress | None = None
    ) -> Iterator[Array]:
        """Yield the estimate after each pass. The next pass overwrites it, to save memory."""
        planes, (backend, origin) = noisy, site
        for index in range(len(self.recipe.passes)):
            part = part_of(progress, index, len(self.recipe.passes))
            planes = recipe_pass(
                backend, noisy, planes, sigma, self.recipe, index, self.rule, part, origin
            )
            yield planes


def recipe_pass(
    backend: Backend,
    noisy: Array,
    planes: Array,
    sigma: Array,
    recipe: Recipe,
    index: int,
    rule: Rule = "rrc",
    progress: Progress | None = None,
    origin: tuple[int, int] = (0, 0),
) -> Array:
    """Run pass number `index` on `planes`, the estimate so far. Later passes overwrite them."""
    xp, step = backend.xp, recipe.passes[index]
    grids, spec = lay_pass(
        backend,
        noisy.shape,
        step,
        index,
        plane_factors=(1.0,) + (recipe.chroma_shrinkage,) * (len(noisy) - 1),
        kaiser_beta=recipe.kaiser_beta,
        rule=rule,
        origin=origin,
    )
    if index:
        _mix_in(planes, noisy, step.feedback)
    sums = backend.accumulator(planes)
    for turn, grid in enumerate(grids):
        variance = _variances(xp, sigma, noisy, grid, spec)
        if index:
            removed = backend.residual_power(planes, noisy, grid, spec.patch_size, spec.patch_depth)
            variance = xp.maximum(xp.abs(variance - removed), _LEAST_VARIANCE_LEFT * variance)
        bandwidth = xp.maximum(step.bandwidth * variance[0], _LEAST_BANDWIDTH)
        left, part = step.noise_gain * xp.sqrt(variance), part_of(progress, turn, len(grids))
        add_groups(backend, planes, grid, left, bandwidth, spec, sums, progress=part)
    result = backend.average(sums, spec)
    if index == len(recipe.passes) - 1:
        _mix_in(result, planes, -recipe.overshoot)
        _mix_in(result, noisy, recipe.feedback)
    return result


def _mix_in(planes: Array, other: Array, share: float) -> None:
    if share:
        planes -= other
        planes *= 1 - share
        planes += other


@dataclass(frozen=True)
class PaperLoop:
    row: PaperRow
    waits = True  # for the device, at its stop test

    @property
    def reach(self) -> int:
        return 2 * PAPER_RADIUS + self.row.patch_size

    def iterates(
        self, site: Site, noisy: Array, sigma: Array, progress: Progress | None = None
    ) -> Iterator[Array]:
        """Yield the paper's estimates. The pass that meets the stop test is not among them."""
        backend, xp, row = site.backend, site.xp, self.row
        shrinkage = (row.shrinkage,) * len(noisy)
        grid, spec = lay_paper_pass(backend, noisy.shape, row.patch_size, row.group_size, shrinkage)
        variance = _variances(xp, sigma, noisy, grid, spec)
        mean_variance = variance.mean(axis=(1, 2), keepdims=True)
        bandwidth = xp.full((), PAPER_BANDWIDTH, xp.float32)
        estimate = noisy
        for index in range(MAX_PASSES):
            planes = estimate + PAPER_FEEDBACK * (noisy - estimate)
            removed = xp.square(planes - noisy).mean(axis=(1, 2), keepdims=True, dtype=xp.float64)
            left = xp.sqrt(variance * xp.abs(1 - removed / mean_variance))
            following = run_pass(
                backend,
                planes,
                grid,
                row.noise_gain * left if index else left,
                bandwidth,
                spec,
                progress=part_of(progress, index, MAX_PASSES),
            )
            stop = index > 0 and relative_change(backend, following, estimate) < row.tolerance
            if stop or index == MAX_PASSES - 1:
                return
            estimate = following
            yield estimate


def _variances(xp: Any, sigma: Array, planes: Array, grid: Grid, spec: GroupSpec) -> Array:
    """σ² at the centre of each reference."""
    if grid.frames is not None:
        sigma = sigma[:, grid.frames + spec.patch_depth // 2]
    if sigma.shape[-2:] != (1, 1):
        cell = 1 if sigma.shape[-2:] == planes.shape[-2:] else CELL
        rows, columns = ((corners + spec.patch_size // 2) // cell for corners in grid[:2])
        sigma = sigma[..., rows[:, None], columns[None, :]]
    return xp.square(xp.maximum(sigma, _LEAST_SIGMA))
