"""Checks the choices that `denoise` takes, and makes them a request."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import RULES, Array, Backend
from ..errors import warn
from ..noise.model import parts_of
from ..noise.wording import UNSURE
from ..presets.recipe import PRESET_NAMES, Recipe, check_number
from ..restore.plan import FramePlan, stack_obstacle
from ..restore.request import Request
from ..restore.stacks import DtypeOf
from .arguments import check_choice, check_run_options
from .dtypes import ResultType, working_dtype
from .sigma import check_noise


class Call(NamedTuple):
    """What is asked of a call, and how it is to run."""

    request: Request
    backend: str | Backend = "auto"
    workers: int | None = None
    progress: Progress | None = None
    dtype: Any = None


def settle_call(**options: Any) -> Call:
    """From `denoise`'s keywords, other than the axes. Those left out have their defaults."""
    running = {name: options.pop(name) for name in Call._fields if name in options}
    request = Request(**options)
    call = Call(request, **running)
    if not isinstance(request.preset, Recipe):
        check_choice("preset", request.preset, PRESET_NAMES)
    check_noise(request.noise)
    check_choice("method", request.method, RULES)
    check_run_options(request.strength, call.workers, call.progress)
    if not isinstance(request.despike, bool | np.bool_):
        raise TypeError(f"despike must be True or False, not {request.despike!r}")
    check_number("grain", request.grain, 1)
    request = replace(
        request,
        strength=float(request.strength),
        despike=bool(request.despike),
        grain=float(request.grain),
    )
    return call._replace(request=request)


def check_stack_form(request: Request) -> None:
    if obstacle := stack_obstacle(request.preset, request.method):
        raise ValueError(f"{obstacle}, so it cannot restore frames together")


def result_dtype(target: ResultType | None, own: Any) -> DtypeOf:
    """Says in which dtype a plan's result is computed, for an image whose dtype is `own`."""

    def dtype_of(plan: FramePlan, pixels: Array) -> np.dtype:
        if plan.model and any(part.unsure for part in parts_of(plan.model)):
            is_deep_grey = len(pixels) != 3 and pixels.itemsize > 1
            warn(
                f'{UNSURE}, so it may be left; --noise correlated (noise="correlated") or --sigma '
                f"removes it anyway{', or --noise rician in magnitude MRI' * is_deep_grey}"
            )
        if plan.needs_fractions and "float" not in str(target.numpy if target else own):
            warn(
                "most pixels counted under one photon, which integers round away: "
                "ask for dtype float32"
            )
        return working_dtype(pixels.dtype, target)

    return dtype_of
