"""Carries out a frame's plans, on whole frames or on any piece of them."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array
from ..planes.axes import channels_of
from ..planes.values import store
from .plan import FramePlan, Plan, sigma_of
from .stages import Stage
from .transforms import Given, Site, Transform

Trail = list[tuple[Transform, Site, Given]]
Working = tuple[Site, Array, Array]  # with planes and σ


def run(
    site: Site,
    frame: FramePlan,
    pixels: Array,
    sigma: Array | None,
    out: Array,
    progress: Progress | None = None,
) -> None:
    """Denoise `pixels` (C, H, W) of any dtype into `out`. `sigma` is the given one, if any."""
    run_frames(site, frame, [pixels], [sigma], [out], progress)


def run_frames(
    site: Site,
    frame: FramePlan,
    frames: Sequence[Array],
    sigmas: Sequence[Array | None],
    outputs: Sequence[Array],
    progress: Progress | None = None,
) -> None:
    """As `run`, for frames that share a plan. Its stages see several as (C, T, H, W)."""
    xp = site.xp
    for number, plan in enumerate(frame.plans):
        if not plan.stages:
            for (pixels, out), channel in product(zip(frames, outputs, strict=True), plan.channels):
                out[channel] = pixels[channel]
            continue
        sources = [channels_of(xp, pixels, plan.channels) for pixels in frames]
        trails: list[Trail] = [[] for _ in frames]
        working = (
            _forward(plan.transforms, site, source, _noise(xp, plan, sigma), trail)
            for source, sigma, trail in zip(sources, sigmas, trails, strict=True)
        )
        part = part_of(progress, number, len(frame.plans))
        change = _run_stages(plan, part, *_stacked(working, len(frames)))
        changes = list(change.swapaxes(0, 1)) if len(frames) > 1 else [change]
        del change
        for source, trail, out in zip(sources, trails, outputs, strict=True):
            _add(xp, plan, _inverse(trail, changes), source, out)


def _noise(xp: Any, plan: Plan, given: Array | None) -> Array:
    noise = sigma_of(xp, given, plan.channels)
    if noise is None:
        noise = xp.asarray(plan.sigma if len(set(plan.sigma)) > 1 else plan.sigma[:1])
        noise = noise.reshape(-1, 1, 1)
    return noise * plan.strength


def _add(xp: Any, plan: Plan, change: Array, source: Array, out: Array) -> None:
    """Adding to the input keeps its precision, and its NaNs where they are."""
    for channel, values, plane in zip(plan.channels, change, source, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            values += plane
            store(xp, values, out[channel])
            if out.dtype.kind == "f":  # a value at the very top of its dtype must not overflow
                xp.copyto(out[channel], plane, casting="unsafe", where=xp.isinf(out[channel]))


def _forward(
    transforms: Sequence[Transform], site: Site, planes: Array, sigma: Array, trail: Trail
) -> Working:
    """Apply the transforms, and leave in `trail` what their inverses need."""
    for transform in transforms:
        outline = np.broadcast_to(np.nan, planes.shape)
        trail.append((transform, site, Given(planes if transform.keeps_input else outline, sigma)))
        sigma, planes = transform.sigma(site, sigma, planes), transform.forward(site, planes)
        top, left = site.origin
        site = Site(site.backend, (top // transform.zoom, left // transform.zoom))
    return site, planes, sigma


def _inverse(trail: Trail, changes: list[Array]) -> Array:
    """Take the first of `changes` back. Both lists let go of what is done with, to save memory."""
    change = changes.pop(0)
    while trail:
        transform, site, given = trail.pop()
        change = transform.inverse(site, change, given)
    return change


def _stacked(frames: Iterator[Working], count: int) -> Working:
    site, first, sigma = next(frames)
    if count == 1:
        return site, first, sigma
    planes, sigmas = site.xp.empty((len(first), count, *first.shape[1:]), np.float32), [sigma]
    planes[:, 0] = first
    for t, (_, frame, sigma) in enumerate(frames, 1):
        planes[:, t] = frame
        sigmas.append(sigma)
    return site, planes, site.xp.stack(sigmas, axis=1)


def _run_stages(
    plan: Plan, progress: Progress | None, site: Site, planes: Array, sigma: Array
) -> Array:
    """`planes` are the plan's own, so each stage may leave its result in them for the next."""
    total, done = None, 0.0
    for stage in plan.stages:
        part = part_of(progress, done / stage.share, 1 / stage.share)
        trail: Trail = []
        working = _forward(stage.transforms, site, planes, sigma, trail)
        change = _inverse(trail, [_run_passes(stage, plan.level, part, *working)])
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
