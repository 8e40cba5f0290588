"""Carries out a frame's plans, on the whole frame or on any piece of it."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array
from ..planes.values import store
from .plan import Plan, Stage, sigma_of
from .transforms import Site, Transform


def run(
    site: Site,
    plans: Sequence[Plan],
    pixels: Array,
    sigma: Array | None,
    out: Array,
    progress: Progress | None = None,
) -> None:
    """Denoise `pixels` (C, H, W) of any dtype into `out`. `sigma` is the given one, if any."""
    xp = site.xp
    for number, plan in enumerate(plans):
        source, target = pixels[plan.channels], out[plan.channels]
        if not plan.stages:
            target[...] = source
            continue
        noise = sigma_of(sigma, plan.channels)
        if noise is None and plan.noise:
            levels = plan.noise.sigma
            noise = xp.asarray(levels if len(set(levels)) > 1 else levels[:1]).reshape(-1, 1, 1)
        noise = noise * plan.strength
        stages = partial(_run_stages, plan, part_of(progress, number, len(plans)))
        change = _under(plan.transforms, stages, site, source, noise)
        for channel, values in enumerate(change):
            limit = plan.largest_change * noise[channel % len(noise)]
            xp.clip(values, -limit, limit, out=values)
            # Adding to the input keeps its precision, and its NaNs where they are.
            with np.errstate(over="ignore"):
                values += source[channel]
                store(xp, values, target[channel])
        if out.dtype.kind == "f":  # a value at the very top of its dtype must not overflow
            xp.copyto(target, source, casting="unsafe", where=xp.isinf(target))


def _under(
    transforms: Sequence[Transform],
    work: Callable[[Site, Array, Array], Array],
    site: Site,
    planes: Array,
    sigma: Array,
) -> Array:
    """The change that `work` makes to the transformed planes, as a change to `planes`."""
    inputs = []
    for transform in transforms:
        outline = np.broadcast_to(np.nan, planes.shape)
        inputs.append((site, planes if transform.keeps_input else outline))
        sigma, planes = transform.sigma(site, sigma, planes), transform.forward(site, planes)
        top, left = site.origin
        site = Site(site.backend, (top // transform.zoom, left // transform.zoom))
    change = work(site, planes, sigma)
    del sigma
    for transform in reversed(transforms):
        site, planes = inputs.pop()
        change = transform.inverse(site, change, planes)
    return change


def _run_stages(
    plan: Plan, progress: Progress | None, site: Site, planes: Array, sigma: Array
) -> Array:
    """`planes` are the plan's own, so each stage may leave its result in them for the next."""
    total, done = None, 0.0
    for stage in plan.stages:
        part = part_of(progress, done / stage.share, 1 / stage.share)
        passes = partial(_run_passes, stage, plan.level, part)
        change = _under(stage.transforms, passes, site, planes, sigma)
        if stage is not plan.stages[-1]:
            planes += change
        total = change if total is None else site.xp.add(total, change, out=total)
        done += stage.share
    return total


def _run_passes(
    stage: Stage, level: Array, progress: Progress | None, site: Site, planes: Array, sigma: Array
) -> Array:
    xp, result = site.xp, None
    # Asking a GPU for the level would wait for it, so every row is offered and one runs.
    for row in stage.rows:
        chosen = xp.asarray(row.serves(level))
        if (progress is not None or row.loop.waits) and not chosen:
            continue
        with site.backend.only_if(chosen) as needed:
            if needed:
                (estimate,) = deque(row.loop.iterates(site, planes, sigma, progress), maxlen=1)
                result = estimate if result is None else xp.where(chosen, estimate, result)
    return xp.subtract(result, planes, out=result)
