"""`rrc_gpu.denoise`."""

from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.seam import RULES, Backend, Rule
from ..presets.recipe import PRESET_NAMES, Recipe
from ..restore.frame import Denoiser
from ..restore.noise.model import NoiseModel, no_noise
from ..restore.noise.plan import denoise_planned, model_of, plan_frame
from ..restore.noise.sampling import sample_of
from .arguments import as_frames, check_choice, check_image, check_run_options
from .arrays import cuda_device, placed
from .lazy import denoise_lazily, is_dask
from .sigma import check_noise, check_noise_fits, is_zero, settle_sigma, warn_of_unit_mix_up


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    preset: str | Recipe = "balanced",
    noise: str | NoiseModel = "auto",
    strength: float = 1.0,
    method: Rule = "rrc",
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove noise from an image or a batch of images with the Rank Residual Constraint.

    Parameters
    ----------
    image
        A NumPy, CuPy, torch, JAX or Dask array of real numbers. The last two axes other than
        `channel_axis` are the image, and any others are a batch. It is never changed.
    sigma
        The noise's standard deviation in the image's own units: a number, one per channel, or a
        map of the image's height and width. None measures it in each frame. 0 returns a copy.
    channel_axis
        The axis that holds channels, if any. Three are RGB, and other counts are independent.
    preset
        "fast", "balanced", "best", "paper", or a `Recipe`.
    noise
        "white", "correlated", "poisson", or a model from `estimate_noise`. "auto" chooses from
        what it measures; with a given `sigma`, or under "paper", it means white. With any other
        noise, a given `sigma` sets a typical pixel's standard deviation and the rest is kept.
    strength
        A factor on σ. Below 1 keeps more grain and detail, and above 1 smooths more.
    method
        The shrinkage rule: "rrc", or the baselines "wnnm" and "nnm".
    backend
        "cuda", "cpu", "numpy", or "auto" for the first of those that can run.
    workers
        The number of CPU threads. None takes every core that the process may use.
    progress
        Called now and then with the fraction done, from 0 to 1.

    Returns
    -------
    array
        It has the input's shape, dtype, units, library and device. Integers are rounded and
        clipped to the dtype. NaN and infinite pixels come back unchanged.

    Notes
    -----
    Time and memory grow in proportion to the pixels of a frame. Leave `sigma` out for
    photographs: a camera's noise is correlated, and its standard deviation taken as white removes
    too little. For a sequence, one model from `estimate_noise` treats every frame alike.

    References
    ----------
    Z. Zha et al., "From Rank Estimation to Rank Approximation: Rank Residual Constraint for Image
    Restoration", IEEE Transactions on Image Processing 29, 2020.

    Examples
    --------
    >>> import numpy as np, rrc_gpu
    >>> clean = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> noisy = np.random.default_rng(0).normal(clean, 10)
    >>> bool(np.std(rrc_gpu.denoise(noisy) - clean) < 3)
    True
    """
    _check_options(preset, noise, strength, method, workers, progress)
    run: Any = denoise_lazily if is_dask(image) else _denoise_now
    return run(
        image,
        sigma,
        channel_axis=channel_axis,
        preset=preset,
        noise=noise,
        strength=strength,
        method=method,
        backend=backend,
        workers=workers,
        progress=progress,
    )


def denoise_and_report(
    image: Any, sigma: Any = None, **options: Any
) -> tuple[Any, list[NoiseModel]]:
    """As `denoise` for an array in memory, with the model of each frame's noise."""
    options = {**(denoise.__kwdefaults__ or {}), **options}
    checked = ("preset", "noise", "strength", "method", "workers", "progress")
    _check_options(*(options[name] for name in checked))
    models: list[NoiseModel] = []
    return _denoise_now(image, sigma, **options, models=models), models


def _check_options(*options: Any) -> None:
    preset, noise, strength, method, workers, progress = options
    if not isinstance(preset, Recipe):
        check_choice("preset", preset, PRESET_NAMES)
    check_noise(noise)
    check_choice("method", method, RULES)
    check_run_options(strength, workers, progress)


def _denoise_now(
    image: Any,
    sigma: Any,
    *,
    channel_axis: int | None,
    preset: str | Recipe,
    noise: str | NoiseModel,
    strength: float,
    method: Rule,
    backend: str | Backend,
    workers: int | None,
    progress: Progress | None,
    models: list[NoiseModel] | None = None,
) -> Any:
    with placed(image, backend, workers) as (engine, array, give_back):
        xp = engine.xp
        axis = check_image(array, channel_axis)
        result = xp.empty(array.shape, array.dtype)
        frames, outputs = as_frames(array, axis), as_frames(result, axis)
        channels = frames.shape[-3]
        levels = None if sigma is None else settle_sigma(xp, sigma, frames.shape[-3:])
        check_noise_fits(noise, levels, channels)
        indices = list(np.ndindex(*frames.shape[:-3]))
        if array.size == 0 or is_zero(sigma):
            result[...] = array
            if models is not None:
                models += [no_noise(channels)] * len(indices)
            indices = []
        elif levels is not None and cuda_device(image) is None:  # a device is not waited for
            warn_of_unit_mix_up(xp, frames[indices[0]], levels)
        denoiser = Denoiser(engine, preset, method)
        sampled = None if levels is None else sample_of(xp, levels)
        for number, index in enumerate(indices):
            frame, out, part = (
                frames[index],
                outputs[index],
                part_of(progress, number, len(indices)),
            )
            plan = plan_frame(denoiser, sample_of(xp, frame), sampled, noise, float(strength))
            if strength:
                denoise_planned(denoiser, plan, frame, levels, float(strength), out, part)
            else:
                out[...] = frame
            if models is not None:
                models.append(model_of(plan, sampled, channels))
        if progress is not None:
            progress(1.0)
        return give_back(result)
