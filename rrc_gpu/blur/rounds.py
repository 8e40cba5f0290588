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
from ..planes.colour import OPPONENT
from .data_term import DataTerm
from .faults import drop_spikes, padding, tells_outliers
from .holes import FARTHEST, first_guess
from .lights import lift_to, refit_lights, sharpen_lights
from .plan import DeblurPlan, GroupPlan, Round
from .solver import Solver

_BACK = np.linalg.inv(OPPONENT).tolist()


def run(
    site: Site,
    frame: DeblurPlan,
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
        change = _change(site, plan, own, levels, part)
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
    pixels: Array,
    sigma: Array | None,
    progress: Progress | None,
) -> Array:
    """In the pixels' units. The picture reaches beyond them, to where no data weighs on it."""
    xp, kernel, kind = site.xp, plan.kernel, float_under(plan.gain, pixels.dtype)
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
    is_picture = xp.abs(data[inner]) < FARTHEST
    if plan.paddings:
        is_picture &= ~padding(site, pixels, plan.paddings)
    site.update(lambda xp, x, known: xp.where(known, x, 0), data[inner], is_picture)
    solver = Solver(site.backend, kernel, shape)
    at_ceiling = is_picture & (values >= plan.ceiling)
    is_sound = is_picture & ~(at_ceiling & plan.is_stuck)
    term = DataTerm(site, plan, data[inner], sigma, is_sound, at_ceiling & is_sound)
    if seeks_outliers := tells_outliers(kernel):
        drop_spikes(site, data[inner], plan.sigma / plan.strength, term.is_sound)
    estimate = xp.pad(
        first_guess(site, data[inner], term.is_sound), [(0, 0), *margins], "symmetric"
    )
    is_exact = xp.pad(term.is_sound & ~term.is_saturated, [(0, 0), *margins], "symmetric")
    near_lights = sharpen_lights(site, solver, estimate, is_exact, plan.lit, plan.sigma)
    is_positive = plan.is_positive and not ((values < 0) & is_picture).any()
    darkest = _darkest(site, plan, is_positive, near_lights)
    has_lights = near_lights is not None
    del is_exact, near_lights
    solved = solver.spectrum(estimate)
    before = solved.copy()
    reviews = (2, max(2 * len(plan.rounds) // 3, 1))  # each needs a solve before it
    has_saturation = bool(term.is_saturated.any())
    for number, step in enumerate(plan.rounds):
        denoised = solver.spectrum(estimate)
        if number in reviews:
            term.distrust(solver.blurred(solved)[inner], seeks_outliers)
        if has_saturation or number in (0, *reviews):
            seen = solver.blurred(denoised)[inner]
            if number in (0, *reviews):
                term.expect(seen)
            term.weigh(seen, weights[inner])
            del seen
        ahead, before = denoised + plan.schedule.momentum * (denoised - before), denoised
        solver.improve(solved, ahead, data, weights, step.pull, plan.schedule.steps)
        del ahead, estimate
        estimate = _denoised(
            site, step, solver.planes(solved), part_of(progress, number, len(plan.rounds))
        )
        if darkest is not None and step is plan.rounds[-1]:
            lift_to(darkest, site, solver, estimate)
        elif darkest is not None:  # the next solve mends the flux
            site.update(lambda xp, x, bound: xp.maximum(x, bound), estimate, darkest)
        if plan.is_blown_out:
            site.update(_blown_out, estimate[inner], data[inner], term.is_saturated)
    if has_lights:
        refit_lights(site, solver, estimate, data, weights, plan.lit)
    seen = solver.blurred(solver.spectrum(estimate))
    term.check(seen[inner], (solver.spread(seen) if has_lights else seen)[inner])
    del seen
    return site.compute(partial(_in_units, plan), values, estimate[inner], is_picture)


def _darkest(site: Site, plan: GroupPlan, is_positive: bool, near_lights: Array | None) -> Array:
    """The picture's lower bound, or None."""
    black = np.float32(max(-plan.offset * plan.gain if is_positive else -FARTHEST, -FARTHEST))
    if near_lights is not None:
        return site.xp.where(near_lights, max(np.float32(plan.ground), black), black)
    return site.xp.asarray(np.full(1, black)) if is_positive else None


def _blown_out(xp: Any, estimate: Array, data: Array, is_saturated: Array) -> Array:
    return xp.where(is_saturated, xp.maximum(estimate, data), estimate)


def _in_units(plan: GroupPlan, xp: Any, pixels: Array, estimate: Array, is_picture: Array) -> Array:
    return xp.where(is_picture, (estimate - (pixels - plan.offset) * plan.gain) / plan.gain, 0)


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
