"""Denoises an array that is already on its back end: frame by frame, in batches or as stacks."""

import math

from ..backends.driver import Progress, part_of
from ..backends.interface import Array
from ..noise.model import NoiseModel, no_noise
from ..noise.stacks import Measured
from ..planes.sampling import sample_of
from ..restore.plan import model_of, plan_frame, shares_a_plan
from ..restore.request import Request
from ..restore.run import run
from ..restore.shots import Source
from ..restore.stacks import DtypeOf, restore_stack
from ..restore.transforms import Site
from .batches import channels_first, has_noiseless_frame, runs_of
from .sigma import as_planes, is_zero, of_frame


def denoise_frames(
    site: Site,
    frames: Array,
    given: Array | None,
    outputs: Array,
    request: Request,
    dtype_of: DtypeOf,
    progress: Progress | None = None,
    joined: bool = False,
    reported: bool = False,
) -> list[NoiseModel]:
    """Restore (..., C, H, W) `frames` into `outputs`, or (..., T, C, H, W) if they are `joined`.

    If `reported`, this returns each frame's noise, and so waits for the device.
    """
    batched = given is not None and frames.size and not joined and not reported
    batched = batched and shares_a_plan(request, frames.shape[-3])
    batched = batched and not has_noiseless_frame(given)
    most = site.backend.batch_size(math.prod(frames.shape[-3:])) if batched else 1
    indices, models = runs_of(frames.shape[: -3 - joined], most), []
    for number, index in enumerate(indices):
        own = None if given is None else of_frame(given, index)
        work = site, frames[index], own, outputs[index], request, dtype_of
        part = part_of(progress, number, len(indices))
        if frames.size == 0 or is_zero(own):
            outputs[index][...] = frames[index]
            models += [no_noise(frames.shape[-3])] * math.prod(frames[index].shape[:-3])
        elif joined:
            models += denoise_stack(*work, part)
        else:
            models += _denoise_batch(*work, part, reported)
    return models


def _denoise_batch(
    site: Site,
    frames: Array,
    given: Array | None,
    outputs: Array,
    request: Request,
    dtype_of: DtypeOf,
    progress: Progress | None,
    reported: bool,
) -> list[NoiseModel]:
    """Restore one frame, or several that share a plan."""
    xp, pixels, size = site.xp, channels_first(frames), tuple(frames.shape[-2:])
    levels = None if given is None else as_planes(xp, channels_first(given), size)
    sampled = None if levels is None else sample_of(xp, levels)
    plan = plan_frame(site.backend, sample_of(xp, pixels), sampled, request, size)
    dtype_of(plan, pixels)  # for its warning: `outputs` has that dtype already
    site = site._replace(batch=pixels.ndim == 4)
    run(site, plan, pixels, levels, channels_first(outputs), progress)
    return [model_of(plan, sampled)] if reported else []


def denoise_stack(
    site: Site,
    frames: Array,
    given: Array | None,
    outputs: Array,
    request: Request,
    dtype_of: DtypeOf,
    progress: Progress | None = None,
    shape: tuple[int, ...] | None = None,
    measured: Measured | None = None,
) -> list[NoiseModel]:
    """Restore (T, C, H, W) `frames` into `outputs`. A `given` σ broadcasts against them."""
    size, models = frames.shape[-2:], []
    sources = (
        Source(frame, None if given is None else as_planes(site.xp, given[t % len(given)], size))
        for t, frame in enumerate(frames)
    )
    part = progress and (lambda done: progress(min(done / len(frames), 1.0)))
    results = restore_stack(site, sources, request, dtype_of, part, shape, measured)
    for output, (result, model) in zip(outputs, results, strict=True):
        output[...] = result
        models.append(model)
    return models
