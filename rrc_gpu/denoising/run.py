"""Carries out a frame's plans, on whole frames or on any piece of them."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.formulas import add, add_to, subtract
from ..backends.interface import Array, halved_shape, to_host
from ..errors import warn
from ..noise.model import parts_of
from ..noise.wording import UNSURE
from ..planes.axes import channels_of
from .plan import FramePlan, Plan, sigma_of
from .smooth_light import holds_no_detail, may_hold_no_detail, restored_at_half_size
from .stages import Coarser, Row, Stage
from .transforms import CELL, Given, Site, Transform
from .transforms.faint import PutBack
from .transforms.scale import Scale
from .transforms.weighting import LimitChange

Trail = list[tuple[Transform, Site, Given]]
Working = tuple[Site, Array, Array]  # with planes and σ


def run_frames(
    site: Site,
    frame: FramePlan,
    frames: Sequence[Array],
    sigmas: Sequence[Array | None],
    outputs: Sequence[Array],
    progress: Progress | None = None,
) -> None:
    """Denoise frames of any dtype that share a plan: each (C, H, W), or (C, T, H, W) in a batch."""
    xp = site.xp
    _warn_of_doubts(site, frame, frames[0])
    for number, plan in enumerate(frame.plans):
        if not plan.stages:
            for (pixels, out), channel in product(zip(frames, outputs, strict=True), plan.channels):
                out[channel] = pixels[channel]
            continue
        sources = [channels_of(xp, pixels, plan.channels) for pixels in frames]
        trails: list[Trail] = [[] for _ in frames]
        working = (
            _forward(plan.transforms, site, source, _sigma_for(xp, plan, sigma), trail)
            for source, sigma, trail in zip(sources, sigmas, trails, strict=True)
        )
        part = part_of(progress, number, len(frame.plans))
        change = _run_stages(plan, part, *_stacked(working, len(frames)))
        changes = list(change.swapaxes(0, 1)) if len(frames) > 1 else [change]
        del change
        for source, trail, out in zip(sources, trails, outputs, strict=True):
            _finish(site, plan, trail, changes, source, out)


def for_pieces(site: Site, frame: FramePlan, sample: Array, sigma: Array | None) -> FramePlan:
    """Whether faint things are sought goes by the whole frame, and not by each piece."""

    def settled(plan: Plan) -> Plan:
        for number, step in enumerate(plan.transforms):
            if isinstance(step, PutBack) and not (step.thorough or step.axes):
                before, after = plan.transforms[:number], plan.transforms[number + 1 :]
                own = channels_of(np, sample, plan.channels), _sigma_for(np, plan, sigma)
                wanted = step.is_wanted(*_forward(before, site, *own, []))
                return replace(
                    plan, transforms=(*before, *[replace(step, thorough=True)] * wanted, *after)
                )
        return plan

    return replace(frame, plans=tuple(map(settled, frame.plans)))


def _warn_of_doubts(site: Site, frame: FramePlan, pixels: Array) -> None:
    if frame.model and any(part.unsure for part in parts_of(frame.model)):
        is_deep_grey = len(pixels) != 3 and pixels.itemsize > 1
        warn(
            f'{UNSURE}, so it may be left; to denoise with --noise correlated (noise="correlated") '
            f"or --sigma removes it anyway{', or --noise rician in magnitude MRI' * is_deep_grey}"
        )
    noises = (noise for plan in frame.plans if plan.stages for noise in plan.noises)
    if site.rounds and any(n.photons is not None and n.typical[0] - n.zero[0] < 1 for n in noises):
        warn(
            "most pixels counted under one photon, which integers round away: ask for dtype float32"
        )


def _sigma_for(xp: Any, plan: Plan, given: Array | None) -> Array:
    if given is not None:
        return sigma_of(xp, given, plan.channels) * plan.strength
    sigmas = plan.sigma if len(set(plan.sigma)) > 1 else plan.sigma[:1]
    return xp.asarray(np.reshape(sigmas, (-1, 1, 1)) * plan.strength)


def _finish(
    site: Site, plan: Plan, trail: Trail, changes: list[Array], source: Array, out: Array
) -> None:
    """Take the first of `changes` back, and add it to `source`."""
    match trail:
        case [(LimitChange(sigmas), _, given), (Scale(_, gain), _, _), *inner] if not plan.noises:
            change, own = _inverse(inner, changes), channels_of(site.xp, out, plan.channels)
            site.backend.add_change(source, change, gain, given.sigma * sigmas, own)
        case _:
            change = _inverse(trail, changes)
            for channel, values, plane in zip(plan.channels, change, source, strict=True):
                add_to(site.backend, plane, values, out[channel])


def _forward(
    transforms: Sequence[Transform], site: Site, planes: Array, sigma: Array, trail: Trail
) -> Working:
    """Apply the transforms, and leave in `trail` what their inverses need."""
    for transform in transforms:
        outline = np.broadcast_to(np.zeros((), planes.dtype), planes.shape)
        trail.append((transform, site, Given(planes if transform.keeps_input else outline, sigma)))
        sigma, planes = transform.sigma(site, sigma, planes), transform.forward(site, planes)
        top, left = site.origin
        site = site._replace(origin=(top // transform.zoom, left // transform.zoom))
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
    done, earlier = 0.0, list[tuple[Trail, Array]]()
    for stage in plan.stages:
        part = part_of(progress, done / stage.share, 1 / stage.share)
        trail: Trail = []
        working = _forward(stage.transforms, site, planes, sigma, trail)
        change = _change_by(stage, plan.level, part, *working)
        del working
        if stage is not plan.stages[-1]:
            # It is kept as the stage made it, at a quarter of the size, and taken back twice.
            earlier.append((trail, change))
            site.update(add, planes, _inverse(trail.copy(), [change.copy()]))
        done += stage.share
    total = _inverse(trail, [change])
    for trail, change in earlier:
        site.update(add, total, _inverse(trail, [change]))
    return total


def _change_by(
    stage: Stage, level: Array, progress: Progress | None, site: Site, planes: Array, sigma: Array
) -> Array:
    # To read a level waits for its device, which a lone row has no need of.
    levels = to_host(level).ravel().tolist() if len(stage.rows) > 1 or stage.spectrum else [0.0]
    return site.update(subtract, _restored(stage, levels, progress, site, planes, sigma), planes)


def _restored(
    stage: Stage,
    levels: list[float],
    progress: Progress | None,
    site: Site,
    planes: Array,
    sigma: Array,
) -> Array:
    """Frames of smooth light go their own way, alone or in a batch."""
    if spectrum := stage.spectrum:

        def denoise(number: int, factor: float, noisy: Array) -> Array:
            part, own = part_of(progress, number, spectrum.rounds), [levels[0] * factor]
            return restored_planes(stage, own, part, site, noisy, sigma * factor)

        return spectrum.restored(site, planes, levels[0], denoise)
    if stage.coarser and site.batch and may_hold_no_detail(site, planes, sigma):
        alone, results = site._replace(batch=False), []
        for t, level in enumerate(levels):
            frame = map(site.xp.ascontiguousarray, (planes[:, t], sigma[:, t % sigma.shape[1]]))
            part = part_of(progress, t, len(levels))
            results.append(_restored(stage, [level], part, alone, *frame))
        return site.xp.stack(results, axis=1)
    if not (stage.coarser and planes.ndim == 3 and holds_no_detail(site, planes, sigma)):
        return restored_planes(stage, levels, progress, site, planes, sigma)
    half = site._replace(origin=(site.origin[0] // 2, site.origin[1] // 2))

    def restore(turn: int, halved: Array) -> Array:
        part = part_of(progress, turn, 6)
        return restored_planes(stage, [levels[0] / 2], part, half, halved, sigma / 2)

    if (result := restored_at_half_size(site, planes, sigma, restore)) is not None:
        return result
    return restored_planes(stage, levels, part_of(progress, 0.5, 1.5), site, planes, sigma)


def restored_planes(
    stage: Stage,
    levels: list[float],
    progress: Progress | None,
    site: Site,
    planes: Array,
    sigma: Array,
) -> Array:
    """The result of a stage's passes, with those of its coarser levels merged in."""
    own = 1 if stage.coarser is None else 1 - stage.coarser.stage.share
    fine = _run_passes(stage.rows, levels, part_of(progress, 0, 1 / own), site, planes, sigma)
    if stage.coarser is not None:
        part = part_of(progress, own / (1 - own), 1 / (1 - own))
        merge_level(stage.coarser, levels, part, site, planes, sigma, fine)
    return fine


def merge_level(
    coarser: Coarser,
    levels: list[float],
    progress: Progress | None,
    site: Site,
    planes: Array,
    sigma: Array,
    fine: Array,
) -> None:
    """Restore `planes` at half their size, and merge that into their result, `fine`."""
    site = site._replace(origin=(site.origin[0] // 2, site.origin[1] // 2))
    sigma, planes = _halved_sigma(site, sigma, planes.shape), site.backend.halve(planes)
    coarse = restored_planes(coarser.stage, levels, progress, site, planes, sigma)
    site.backend.merge(fine, coarse, sigma, coarser.merge)


def _halved_sigma(site: Site, sigma: Array, shape: tuple[int, ...]) -> Array:
    """Halving keeps σ. A map gets a value for each of the halved pixels."""
    if sigma.shape[-2:] == (1, 1):
        return sigma
    if sigma.shape[-2:] == shape[-2:]:
        return site.backend.halve(sigma) / 2
    for axis in (-2, -1):
        cells = np.arange(halved_shape(shape)[axis]) * 2 // CELL
        sigma = sigma.take(site.xp.asarray(np.minimum(cells, sigma.shape[axis] - 1)), axis=axis)
    return sigma


def _run_passes(
    rows: Sequence[Row],
    levels: list[float],
    progress: Progress | None,
    site: Site,
    planes: Array,
    sigma: Array,
) -> Array:
    frames_by_row: dict[int, list[int]] = {}
    for frame, level in enumerate(levels):
        number = next((n for n, row in enumerate(rows) if row.serves(level)), 0)
        frames_by_row.setdefault(number, []).append(frame)
    if len(frames_by_row) == 1:
        return _last_estimate(rows[number], progress, site, planes, sigma)
    result, done = site.xp.empty_like(planes), 0
    for number, frames in frames_by_row.items():
        part = part_of(progress, done / len(frames), planes.shape[1] / len(frames))
        picked = site.xp.asarray(frames)
        own_planes, own_sigma = planes.take(picked, axis=1), sigma.take(picked, axis=1)
        result[:, picked] = _last_estimate(rows[number], part, site, own_planes, own_sigma)
        done += len(frames)
    return result


def _last_estimate(
    row: Row, progress: Progress | None, site: Site, planes: Array, sigma: Array
) -> Array:
    return deque(row.loop.iterates(site, planes, sigma, progress), maxlen=1)[0]
