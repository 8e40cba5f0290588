"""Denoises the frames of a stack together, from an array or as they arrive."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..backends import select_backend
from ..backends.driver import Progress
from ..backends.interface import Array, Backend
from ..noise.model import NoiseModel
from ..noise.stacks import Measured
from ..planes.axes import as_frames
from ..restore.plan import FramePlan, Request, stack_obstacle
from ..restore.shots import Source
from ..restore.stacks import restore_stack
from ..restore.transforms import Site
from .arguments import check_image
from .arrays import GiveBack, placed
from .dtypes import ResultType, settle_dtype, working_dtype
from .requests import settle_request, warn_of_rounding
from .self_check import checks_for
from .sigma import as_planes, check_noise_fits, settle_sigma, warn_of_unit_mix_up

__all__ = ["denoise_stream", "stack_obstacle"]


def denoise_stream(
    frames: Iterable[Any],
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    preset: Any = "balanced",
    noise: Any = "auto",
    strength: float = 1.0,
    method: Any = "rrc",
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: Any = None,
    despike: bool = False,
) -> Iterator[tuple[Any, NoiseModel]]:
    """As `denoise` with `stack_axis`, for frames on the host. `progress` counts frames."""
    choices = {"preset": preset, "noise": noise, "strength": strength, "method": method}
    request = settle_request(workers, progress, despike=despike, **choices)
    check_stack_form(request)
    engine = select_backend(backend, workers, checks_for(sigma is None, stack=True))
    waiting: deque[tuple[GiveBack, int | None]] = deque()
    first: list[tuple[ResultType | None, Any]] = []

    def sources() -> Iterator[Source]:
        levels = None
        for frame in frames:
            target = first[0][0] if first else settle_dtype(dtype, frame)
            with placed(frame, engine, workers, target) as (_, array, give_back):
                axis = check_image(array, channel_axis)
                pixels = as_frames(array, axis)
            if not first:
                first.append((target, frame.dtype))
                check_noise_fits(request.noise, len(pixels))
                if sigma is not None:
                    given = settle_sigma(engine.xp, sigma, array.shape, axis)
                    levels = as_planes(engine.xp, given, pixels.shape[1:])
                    warn_of_unit_mix_up(pixels, levels)
            waiting.append((give_back, axis))
            yield Source(pixels, levels)

    def dtype_of(plan: FramePlan, pixels: Array) -> np.dtype:
        return result_dtype(*first[0])(plan, pixels)

    for result, model in restore_stack(Site(engine), sources(), request, dtype_of, progress):
        give_back, axis = waiting.popleft()
        result = result[0] if axis is None else engine.xp.moveaxis(result, 0, axis)
        yield give_back(engine.xp.ascontiguousarray(result)), model


def check_stack_form(request: Request) -> None:
    if obstacle := stack_obstacle(request.preset, request.method):
        raise ValueError(f"{obstacle}, so it cannot restore frames together")


def result_dtype(target: ResultType | None, own: Any) -> Callable[[FramePlan, Array], np.dtype]:
    """Says in which dtype a plan's result is computed, for an image whose dtype is `own`."""

    def dtype_of(plan: FramePlan, pixels: Array) -> np.dtype:
        warn_of_rounding(plan, target.numpy if target else own)
        return working_dtype(pixels.dtype, target)

    return dtype_of


def denoise_stack(
    site: Site,
    frames: Array,
    given: Array | None,
    outputs: Array,
    request: Request,
    dtype_of: Callable[[FramePlan, Array], np.dtype],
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
