"""`rrc_gpu.denoise`."""

from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.seam import RULES, Backend, Rule
from ..presets.recipe import PRESET_NAMES, Recipe
from ..restore.frame import Denoiser
from .arguments import as_frames, check_choice, check_image, check_run_options
from .arrays import placed
from .sigma import settle_sigma, warn_of_unit_mix_up


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    preset: str | Recipe = "balanced",
    noise: Any = "auto",
    strength: float = 1.0,
    method: Rule = "rrc",
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove noise from an image or a batch of images."""
    if not isinstance(preset, Recipe):
        check_choice("preset", preset, PRESET_NAMES)
    check_choice("method", method, RULES)
    check_run_options(strength, workers, progress)
    with placed(image, backend, workers) as (engine, array, give_back):
        xp = engine.xp
        axis = check_image(array, channel_axis)
        result = xp.empty(array.shape, array.dtype)
        frames, outputs = as_frames(array, axis), as_frames(result, axis)
        channels = frames.shape[-3]
        levels = settle_sigma(xp, sigma, frames.shape[-3:]) * strength
        if array.size == 0 or (isinstance(levels, np.ndarray) and not levels.any()):
            result[...] = array
            return give_back(result)
        joint = [slice(0, 3)] if channels == 3 else [slice(c, c + 1) for c in range(channels)]
        pieces = [(*index, part) for index in np.ndindex(*frames.shape[:-3]) for part in joint]
        warn_of_unit_mix_up(frames[pieces[0]], levels / strength)
        denoiser = Denoiser(engine, preset, method)
        for number, piece in enumerate(pieces):
            denoiser.denoise(
                frames[piece],
                levels if len(levels) == 1 else levels[piece[-1]],
                outputs[piece],
                progress=part_of(progress, number, len(pieces)),
            )
        if progress is not None:
            progress(1.0)
        return give_back(result)
