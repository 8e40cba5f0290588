"""The denoising loops, on float32 working planes (C, [T], H, W).

The first plane guides the search; any others are chroma. `sigma` is float32: (C or 1, [T], 1, 1),
or a map with a value for each pixel or for each `CELL`.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ..backends.driver import Progress, add_groups, part_of, run_pass
from ..backends.formulas import compute
from ..backends.interface import LEAST_SIGMA, Array, Backend, Grid, GroupSpec, Rule
from ..frozen import frozen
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
from .transforms import Site, over_pixels


@frozen
class RecipeLoop:
    recipe: Recipe
    rule: Rule = "rrc"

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
        planes, (backend, origin, batch, *_) = noisy, site
        for index in range(len(self.recipe.passes)):
            part = part_of(progress, index, len(self.recipe.passes))
            planes = recipe_pass(
                backend, noisy, planes, sigma, self.recipe, index, self.rule, part, origin, batch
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
    batch: bool = False,
) -> Array:
    """Run pass number `index` on `planes`, the estimate so far. Later passes overwrite them."""
    step = recipe.passes[index]
    grids, spec = lay_pass(
        backend,
        noisy.shape,
        step,
        index,
        plane_factors=(1.0,) + (recipe.chroma_shrinkage,) * (len(noisy) - 1),
        kaiser_beta=recipe.kaiser_beta,
        rule=rule,
        origin=origin,
        batch=batch,
    )
    if index and step.feedback:
        compute(backend, partial(_toward, step.feedback), planes, noisy, out=planes)
    sums = backend.accumulator(planes)
    for turn, grid in enumerate(grids):
        removed = None
        if index:
            removed = backend.residual_power(planes, noisy, grid, spec.patch_size, spec.patch_depth)
        left, bandwidth = backend.noise_left(
            _at_references(sigma, noisy, grid, spec),
            removed,
            step.noise_gain,
            step.bandwidth,
        )
        part = part_of(progress, turn, len(grids))
        add_groups(backend, planes, grid, left, bandwidth, spec, sums, progress=part)
    result = backend.average(sums, spec)
    if index == len(recipe.passes) - 1 and (recipe.overshoot or recipe.feedback):
        finished = partial(_finished, recipe.overshoot, recipe.feedback)
        compute(backend, finished, result, planes, noisy, out=result)
    return result


def _toward(share: float, _: Any, start: Array, end: Array) -> Array:
    return (start - end) * (1 - share) + end


def _finished(overshoot: float, feedback: float, xp: Any, *estimates: Array) -> Array:
    last, before, noisy = estimates
    return _toward(feedback, xp, _toward(-overshoot, xp, last, before), noisy)


@frozen
class PaperLoop:
    row: PaperRow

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
        variance = xp.square(xp.maximum(_at_references(sigma, noisy, grid, spec), LEAST_SIGMA))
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


def _at_references(sigma: Array, planes: Array, grid: Grid, spec: GroupSpec) -> Array:
    """σ at the centre of each reference."""
    if grid.frames is not None and sigma.shape[1] not in (1, len(grid.frames)):
        sigma = sigma.take(grid.frames + spec.patch_depth // 2, 1)
    if sigma.shape[-2:] != (1, 1):
        cell = over_pixels(sigma, planes.shape).cell
        for axis, corners in (-2, grid.rows), (-1, grid.columns):
            sigma = sigma.take((corners + spec.patch_size // 2) // cell, axis)
    return sigma
