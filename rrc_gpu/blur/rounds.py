"""Carries out a deblurring plan on (C, [T], H, W) pixels."""

from functools import partial
from typing import Any

import numpy as np
from scipy.fft import next_fast_len

from ..backends.driver import Progress, part_of
from ..backends.formulas import add, add_to, subtract
from ..backends.interface import PIXEL_LIMIT, Array
from ..backends.values import float_under, warn_of_clipping
from ..denoising.run import restored_planes
from ..denoising.stages import stage_of
from ..denoising.transforms import Site
from ..denoising.transforms.weighting import piecewise_linear
from ..planes.colour import OPPONENT
from .holes import FARTHEST, first_guess
from .kernels import Kernel
from .plan import DeblurPlan, GroupPlan, Round
from .rings import lift_to, remove_rings
from .solver import Solver

_BACK = np.linalg.inv(OPPONENT).tolist()


def run(
    site: Site,
    frame: DeblurPlan,
    kernel: Kernel,
    pixels: Array,
    sigma: Array | None,
    out: Array,
    progress: Progress | None = None,
) -> None:
    """A given `sigma` has the axes of `pixels`, each of their length or of 1."""
    for number, plan in enumerate(frame.plans):
        own, result = pixels[plan.channels], out[plan.channels]
        levels = sigma if sigma is None or len(sigma) == 1 else sigma[plan.channels]
        part = part_of(progress, number, len(frame.plans))
        change = _change(site, plan, kernel, own, levels, part)
        if out.dtype.kind in "ui" or out.dtype == np.float16:
            limits: Any = np.finfo(out.dtype) if out.dtype.kind == "f" else np.iinfo(out.dtype)
            low, high = float(limits.min), float(limits.max)
            # What was saturated is known to lie beyond.
            warn_of_clipping((change + own) * (own < high), low, high)
        add_to(site.backend, own, change, result)
        del change
        if plan.is_positive and out.dtype.kind == "f":  # against rounding
            site.update(lambda xp, x, old: xp.where((x < 0) & (old >= 0), 0, x), result, own)


def _change(
    site: Site,
    plan: GroupPlan,
    kernel: Kernel,
    pixels: Array,
    sigma: Array | None,
    progress: Progress | None,
) -> Array:
    """In the pixels' units. The picture reaches beyond them, to where no data weighs on it."""
    xp, kind = site.xp, float_under(plan.gain, pixels.dtype)
    shape = tuple(
        next_fast_len(n + 2 * r + 2, True)
        for n, r in zip(pixels.shape[1:], kernel.reach, strict=True)
    )
    margins = [
        ((whole - n) // 2, -((n - whole) // 2))
        for n, whole in zip(pixels.shape[1:], shape, strict=True)
    ]
    inner = (
        slice(None),
        *(slice(a, whole - b) for (a, b), whole in zip(margins, shape, strict=True)),
    )
    site = site._replace(origin=(site.origin[0] - margins[-2][0], site.origin[1] - margins[-1][0]))
    data, weights = (xp.zeros((len(pixels), *shape), np.float32) for _ in range(2))
    values = pixels.astype(kind, copy=False)
    site.compute(lambda _, x: (x - plan.offset) * plan.gain, values, out=data[inner])
    is_known = (xp.abs(data[inner]) < FARTHEST) & (values < plan.ceiling)
    estimate = xp.pad(first_guess(site, data[inner], is_known), [(0, 0), *margins], "symmetric")
    site.update(lambda xp, x, known: xp.where(known, x, 0), data[inner], is_known)
    darkest = -plan.offset * plan.gain if plan.is_positive and not (values < 0).any() else -np.inf
    solver = Solver(site.backend, kernel, shape)
    solved = solver.spectrum(estimate)
    before = solved.copy()
    for number, step in enumerate(plan.rounds):
        denoised = solver.spectrum(estimate)
        if number == 0 or any(len(set(levels)) > 1 for _, levels in plan.laws):
            _weigh(site, plan, solver.blurred(denoised)[inner], sigma, is_known, weights[inner])
        ahead, before = denoised + plan.schedule.momentum * (denoised - before), denoised
        solver.improve(solved, ahead, data, weights, step.pull, plan.schedule.steps)
        del ahead, estimate
        estimate = _denoised(
            site, step, solver.planes(solved), part_of(progress, number, len(plan.rounds))
        )
        if step is plan.rounds[-1]:
            remove_rings(site, plan, solver, estimate, data, weights)
        if (estimate < darkest).any():
            lift_to(darkest, site, solver, estimate)
    return site.compute(partial(_in_units, plan), values, estimate[inner])


def _in_units(plan: GroupPlan, xp: Any, pixels: Array, estimate: Array) -> Array:
    own = (pixels - plan.offset) * plan.gain
    return xp.where(xp.abs(own) < FARTHEST, (estimate - own) / plan.gain, 0)


def _weigh(
    site: Site, plan: GroupPlan, seen: Array, sigma: Array | None, is_known: Array, out: Array
) -> None:
    """One over each pixel's variance, which follows from what the picture makes it `seen` as."""

    def weight(xp: Any, level: Array, known: Array) -> Array:
        return known * (plan.sigma / plan.strength) ** 2 / (xp.square(level) + plan.error**2)

    if sigma is not None:
        site.compute(weight, (sigma * plan.gain).astype(np.float32), is_known, out=out)
    for channel, law in enumerate(plan.laws):
        level = site.compute(partial(piecewise_linear, *law), seen[channel])
        site.compute(weight, level, is_known[channel], out=out[channel])


def _denoised(site: Site, step: Round, planes: Array, progress: Progress | None) -> Array:
    backend, xp, is_rgb = site.backend, site.xp, len(planes) == 3
    noisy = site.compute(lambda xp, x: xp.clip(x, -PIXEL_LIMIT / 4, PIXEL_LIMIT / 4), planes)
    noisy = backend.mix(OPPONENT, noisy) if is_rgb else noisy
    stage = stage_of(step.prior, "rrc", planes.shape[-2:], *planes.shape[1:-2])
    sigma = xp.asarray(np.full((1,) * planes.ndim, min(step.level, PIXEL_LIMIT), np.float32))
    change = site.update(
        subtract, restored_planes(stage, [step.level], progress, site, noisy, sigma), noisy
    )
    return site.update(add, backend.mix(_BACK, change) if is_rgb else change, planes)
