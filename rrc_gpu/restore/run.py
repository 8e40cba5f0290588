"""Carries out a frame's plans, on the whole frame or on any piece of it."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array
from ..planes.axes import channels_of
from ..planes.values import store
from .plan import FramePlan, Plan, sigma_of
from .stages import Stage
from .transforms import Given, Site, Transform


def run(
    site: Site,
    frame: FramePlan,
    pixels: Array,
    sigma: Array | None,
    out: Array,
    progress: Progress | None = None,
) -> None:
    """Denoise `pixels` (C, H, W) of any dtype into `out`. `sigma` is the given one, if any."""
    xp, plans = site.xp, frame.plans
    for number, plan in enumerate(plans):
        source = channels_of(xp, pixels, plan.channels)
        if not plan.stages:
            for channel in plan.channels:
                out[channel] = pixels[channel]
            continue
        noise = sigma_of(xp, sigma, plan.channels)
        if noise is None:
            noise = xp.asarray(plan.sigma if len(set(plan.sigma)) > 1 else plan.sigma[:1])
            noise = noise.reshape(-1, 1, 1)
        stages = partial(_run_stages, plan, part_of(progress, number, len(plans)))
        change = _under(plan.transforms, stages, site, source, noise * plan.strength)
        for channel, values, plane in zip(plan.channels, change, source, strict=True):
            # Adding to the input keeps its precision, and its NaNs where they are.
            with np.errstate(over="ignore", invalid="ignore"):
                values += plane
                store(xp, values, out[channel])
                if out.dtype.kind == "f":  # a value at the very top of its dtype must not overflow
                    xp.copyto(out[channel], plane, casting="unsafe", where=xp.isinf(out[channel]))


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
        inputs.append((site, Given(planes if transform.keeps_input else outline, sigma)))
        sigma, planes = transform.sigma(site, sigma, planes), transform.forward(site, planes)
        top, left = site.origin
        site = Site(site.backend, (top // transform.zoom, left // transform.zoom))
    change = work(site, planes, sigma)
    del planes, sigma
    for transform in reversed(transforms):
        site, given = inputs.pop()
        change = transform.inverse(site, change, given)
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
