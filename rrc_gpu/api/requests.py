"""Checks the choices that `denoise` takes, and makes them a request."""

import warnings
from typing import Any

import numpy as np

from ..backends.interface import RULES
from ..errors import RestorationWarning
from ..presets.recipe import PRESET_NAMES, Recipe
from ..restore.plan import FramePlan, Request
from .arguments import check_choice, check_run_options
from .sigma import check_noise


def settle_request(workers: object, progress: object, **choices: Any) -> Request:
    if not isinstance(choices["preset"], Recipe):
        check_choice("preset", choices["preset"], PRESET_NAMES)
    check_noise(choices["noise"])
    check_choice("method", choices["method"], RULES)
    check_run_options(choices["strength"], workers, progress)
    if not isinstance(choices["despike"], bool | np.bool_):
        raise TypeError(f"despike must be True or False, not {choices['despike']!r}")
    choices.update(strength=float(choices["strength"]), despike=bool(choices["despike"]))
    return Request(**choices)


def warn_of_rounding(plans: FramePlan, dtype: Any) -> None:
    if plans.needs_fractions and "float" not in str(dtype):
        message = "most pixels counted under one photon, which integers round away: "
        warnings.warn(message + "ask for dtype float32", RestorationWarning, stacklevel=4)
