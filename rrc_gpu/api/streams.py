"""Denoises the frames of a stack together, as they arrive."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

from ..backends import select_backend
from ..noise.model import NoiseModel
from ..planes.axes import as_frames
from ..restore.shots import Source
from ..restore.stacks import restore_stack
from ..restore.transforms import Site
from .arguments import check_image
from .arrays import GiveBack, placed
from .dtypes import settle_dtype
from .requests import check_stack_form, result_dtype, settle_call
from .self_check import checks_for
from .sigma import as_planes, check_noise_fits, settle_sigma, warn_of_unit_mix_up


def denoise_stream(
    frames: Iterable[Any], sigma: Any = None, *, channel_axis: int | None = None, **options: Any
) -> Iterator[tuple[Any, NoiseModel]]:
    """As `denoise` with `stack_axis`, for frames on the host. `progress` counts frames."""
    request, backend, workers, progress, dtype = settle_call(**options)
    check_stack_form(request)
    checks = checks_for(sigma is None, True, request.noise, request.preset)
    engine = select_backend(backend, workers, checks)
    waiting: deque[tuple[GiveBack, int | None]] = deque()
    frames = iter(frames)
    if (first := next(frames, None)) is None:
        return
    target = settle_dtype(dtype, first)
    dtype_of = result_dtype(target, first.dtype)

    def sources() -> Iterator[Source]:
        levels = None
        for number, frame in enumerate(chain([first], frames)):
            with placed(frame, engine, workers, target) as (_, array, give_back):
                axis = check_image(array, channel_axis)
                pixels = as_frames(array, axis)
            if number == 0:
                check_noise_fits(request.noise, len(pixels))
                if sigma is not None:
                    given = settle_sigma(engine.xp, sigma, array.shape, axis)
                    levels = as_planes(engine.xp, given, pixels.shape[1:])
                    warn_of_unit_mix_up(pixels, levels)
            waiting.append((give_back, axis))
            yield Source(pixels, levels)

    for result, model in restore_stack(Site(engine), sources(), request, dtype_of, progress):
        give_back, axis = waiting.popleft()
        result = result[0] if axis is None else engine.xp.moveaxis(result, 0, axis)
        yield give_back(engine.xp.ascontiguousarray(result)), model
