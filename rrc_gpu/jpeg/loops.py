"""The deblocking loops. Each restores one component at its stored resolution."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of, run_pass
from ..backends.formulas import compute
from ..backends.interface import BLOCK, Array, Backend
from ..backends.resampling import blur
from ..denoising.passes import (
    PAPER_BANDWIDTH,
    PAPER_FEEDBACK,
    lay_paper_pass,
    lay_pass,
    mean_square,
    relative_change,
)
from ..presets.deblocking import PAPER_ROUNDS, DeblockRecipe, paper_row
from .picture import Component, sample_range
from .tables import nearest_quality, typical_step

_LOW, _HIGH = sample_range(8)
_ANCHOR_STEP, _ANCHOR_SIGMA = 33.0, 12.0  # about quality 20
_NEIGHBOURS = (0.1, 0.8, 0.1)
_LEAST_BANDWIDTH = 1e-12
_LARGEST_SIGMA = 1e4
_PAPER_PATCH, _PAPER_GROUP = 7, 60
_PAPER_INNER_PASSES = 5
_PAPER_FIRST_STOP = 6


def on_eight_bits(component: Component, unit: int) -> Component:
    """The component on the scale that the constants assume, given how many units make one."""
    surplus = None if component.surplus is None else component.surplus / unit
    return replace(component, table=component.table / unit, surplus=surplus)


def block_sigma(backend: Backend, component: Component, recipe: DeblockRecipe) -> Array:
    """The noise to assume in each block, from the table and the coefficients that were coded."""
    xp = backend.xp
    step = typical_step(component.table)
    # Rounding to a step Q leaves a variance of Q²/12, which a block spreads over its pixels.
    rounding = xp.square(component.steps(xp) / step) / (12 * BLOCK**2)
    coded = ((component.levels != 0) * rounding).sum(axis=(2, 3))
    activity = blur(backend, xp.sqrt(coded + recipe.activity_floor**2), _NEIGHBOURS)
    sigma = _ANCHOR_SIGMA * (step / _ANCHOR_STEP) ** recipe.step_exponent
    return sigma * (activity * (_ANCHOR_STEP / _ANCHOR_SIGMA)) ** recipe.activity_exponent


def tuned_loop(
    backend: Backend,
    component: Component,
    recipe: DeblockRecipe,
    strength: float,
    guide: Array | None = None,
    progress: Progress | None = None,
    origin: tuple[int, int] = (0, 0),
) -> Array:
    """Alternate centred passes with the constraint. Groups are found on `guide` if there is one."""
    assert recipe.passes is not None
    xp = backend.xp
    sigmas = block_sigma(backend, component, recipe) * min(strength, _LARGEST_SIGMA)
    estimate = start = component.decoded(backend)
    for index, step in enumerate(recipe.passes):
        (grid,), spec = lay_pass(
            backend, start.shape, step, index, kaiser_beta=recipe.kaiser_beta, origin=origin
        )
        rows, columns = ((corners + spec.patch_size // 2) // BLOCK for corners in grid[:2])
        sigma = sigmas[rows[:, None], columns[None, :]]
        if step.feedback:
            start = start + step.feedback * (component.decoded(backend) - start)
        smooth = run_pass(
            backend,
            start[None],
            grid,
            xp.minimum(step.noise_gain * sigma, _LARGEST_SIGMA),
            xp.maximum(step.bandwidth * xp.square(sigma), _LEAST_BANDWIDTH),
            spec,
            guide=guide,
            progress=part_of(progress, index, len(recipe.passes)),
        )[0]
        previous, start = estimate, compute(backend, lambda xp, x: xp.clip(x, _LOW, _HIGH), smooth)
        estimate = component.project(backend, start, recipe.width, recipe.zero_width, recipe.soft)
        if index < len(recipe.passes) - 1:
            compute(backend, partial(_ahead, recipe), estimate, previous, smooth, out=start)
        del smooth, previous
    return estimate


def _ahead(recipe: DeblockRecipe, _: Any, estimate: Array, previous: Array, smooth: Array) -> Array:
    """The next pass starts beyond the estimate: along its last move, and along the move that the
    constraint forced, which that pass would otherwise undo again."""
    moved, forced = estimate - previous, estimate - smooth
    return estimate + recipe.momentum * moved + recipe.correction * forced


def paper_loop(
    backend: Backend,
    component: Component,
    width: float,
    strength: float,
    progress: Progress | None = None,
) -> Array:
    """The paper's second algorithm, whose intervals are centred on the decoded pixels' DCT."""
    xp = backend.xp
    row = paper_row(nearest_quality(np.maximum(component.table, 1)))
    decoded = xp.rint(xp.clip(component.decoded(backend), _LOW, _HIGH)) - _LOW
    around_decoded = Component(xp.zeros_like(component.levels), component.table, surplus=decoded)
    grid, spec = lay_paper_pass(
        backend, decoded.shape, _PAPER_PATCH, _PAPER_GROUP, (row.shrinkage,)
    )
    bandwidth = xp.full((), PAPER_BANDWIDTH, xp.float32)
    sigma = strength * (1.195 * typical_step(component.table) ** 0.6394 + 0.9693)
    left = sigma = min(max(sigma, 1 / _LARGEST_SIGMA), _LARGEST_SIGMA)
    estimate = decoded
    for number in range(1, PAPER_ROUNDS + 1):
        smooth = estimate
        for inner in range(_PAPER_INNER_PASSES):
            done = (number - 1) * _PAPER_INNER_PASSES + inner
            smooth = run_pass(
                backend,
                (smooth + PAPER_FEEDBACK * (estimate - smooth))[None],
                grid,
                xp.full((), left, xp.float32),
                bandwidth,
                spec,
                progress=part_of(progress, done, PAPER_ROUNDS * _PAPER_INNER_PASSES),
            )[0]
        left = row.noise_gain * math.sqrt(abs(sigma**2 - mean_square(backend, smooth - decoded)))
        smooth = smooth + left**2 / (10 * sigma**2 + left**2) * (decoded - smooth)
        previous = estimate
        estimate = around_decoded.project(backend, smooth, width, width, False)
        settled = number >= _PAPER_FIRST_STOP
        if settled and relative_change(backend, estimate, previous) < row.tolerance:
            break
    # Where decoding clipped or rounded much, those intervals reach outside the file's own.
    return component.project(backend, estimate + _LOW, 0.5, 0.5, False)
