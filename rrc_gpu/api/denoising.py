"""`rrc_gpu.denoise`."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.driver import Progress, part_of
from ..backends.interface import RULES, Backend, Rule
from ..errors import RestorationWarning
from ..lazy.pieces import as_dask, is_dask, map_pieces, stand_in
from ..noise.model import NoiseModel, no_noise
from ..planes.axes import as_frames
from ..planes.sampling import sample_of
from ..presets.recipe import PRESET_NAMES, Recipe
from ..restore.plan import ALIGNMENT, FramePlan, Request, model_of, plan_frame, widest_halo
from ..restore.run import run
from ..restore.transforms import Site
from .arguments import check_choice, check_image, check_run_options, with_defaults
from .arrays import as_backend_array, cuda_device, placed
from .dtypes import ResultType, settle_dtype, working_dtype
from .sigma import (
    as_planes,
    by_frame,
    check_noise,
    check_noise_fits,
    is_zero,
    of_frame,
    settle_sigma,
    warn_of_unit_mix_up,
)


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
    dtype: Any = None,
    despike: bool = False,
) -> Any:
    """Remove noise from an image or a batch of images with the Rank Residual Constraint.

    Parameters
    ----------
    image
        A NumPy, CuPy, torch, JAX or Dask array of real numbers. The last two axes other than
        `channel_axis` are the image, and any others are a batch. It is never changed.
    sigma
        The noise's standard deviation in the image's own units: a number, one per channel, a map
        of the image's height and width, or else any array that broadcasts against the image, such
        as (frames, 1, 1). None measures it in each frame. 0 returns a copy.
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
    dtype
        The result's dtype, by default the image's. Values keep their units: nothing is rescaled.
    despike
        Also replace isolated hot and dead pixels. A star of one pixel looks the same.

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
    return _denoise(**locals())


def denoise_and_report(
    image: Any, sigma: Any = None, **options: Any
) -> tuple[Any, list[NoiseModel]]:
    """As `denoise` for an array in memory, with the model of each frame's noise."""
    models: list[NoiseModel] = []
    return _denoise(image, sigma, models=models, **with_defaults(denoise, options)), models


def _denoise(
    image: Any,
    sigma: Any,
    channel_axis: int | None,
    backend: str | Backend,
    workers: int | None,
    progress: Progress | None,
    dtype: Any,
    models: list[NoiseModel] | None = None,
    **choices: Any,
) -> Any:
    if not isinstance(choices["preset"], Recipe):
        check_choice("preset", choices["preset"], PRESET_NAMES)
    check_noise(choices["noise"])
    check_choice("method", choices["method"], RULES)
    check_run_options(choices["strength"], workers, progress)
    if not isinstance(choices["despike"], bool | np.bool_):
        raise TypeError(f"despike must be True or False, not {choices['despike']!r}")
    plain = {"strength": float(choices["strength"]), "despike": bool(choices["despike"])}
    request, target = Request(**choices | plain), settle_dtype(dtype, image)
    if is_dask(image):
        if progress is not None:
            raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
        return _denoise_lazily(image, sigma, channel_axis, request, backend, workers, target)
    with placed(image, backend, workers, target) as (engine, array, give_back):
        xp = engine.xp
        axis = check_image(array, channel_axis)
        result = xp.empty(array.shape, working_dtype(array.dtype, target))
        frames, outputs = as_frames(array, axis), as_frames(result, axis)
        given = None if sigma is None else settle_sigma(xp, sigma, array.shape, axis)
        check_noise_fits(request.noise, frames.shape[-3])
        indices = list(np.ndindex(*frames.shape[:-3]))
        for number, index in enumerate(indices):
            own = None if given is None else of_frame(given, index)
            if array.size == 0 or is_zero(own):
                outputs[index][...] = frames[index]
                if models is not None:
                    models.append(no_noise(frames.shape[-3]))
                continue
            levels = None if own is None else as_planes(xp, own, frames.shape[-2:])
            # A device is not waited for.
            if number == 0 and levels is not None and cuda_device(image) is None:
                warn_of_unit_mix_up(xp, frames[index], levels)
            sampled = None if levels is None else sample_of(xp, levels)
            plans = plan_frame(
                xp, sample_of(xp, frames[index]), sampled, request, frames.shape[-2:]
            )
            _warn_of_rounding(
                plans, target.numpy if target else getattr(image, "dtype", array.dtype)
            )
            part = part_of(progress, number, len(indices))
            run(Site(engine), plans, frames[index], levels, outputs[index], part)
            if models is not None:
                models.append(model_of(plans, sampled))
        if progress is not None:
            progress(1.0)
        return give_back(result)


def _denoise_lazily(
    image: Any,
    sigma: Any,
    channel_axis: Any,
    request: Request,
    backend: Any,
    workers: int | None,
    target: ResultType | None,
) -> Any:
    check_choice("backend", backend, ("auto", *BACKEND_NAMES))  # it is opened where the work runs
    axis = check_image(stand_in(image), channel_axis)
    channels, *shape = as_frames(image, axis).shape[-3:]
    check_noise_fits(request.noise, channels)
    halo, levels = widest_halo(request, blind=sigma is None), None
    # A map from another library may be too large to check here. Its pieces are, as they are read.
    if len(getattr(sigma, "shape", ())) > 1 and not isinstance(sigma, np.ndarray):
        levels = by_frame(as_dask(sigma), image.shape, axis)
    elif sigma is not None:
        levels = settle_sigma(np, sigma, image.shape, axis)
    steps = partial(_plan_sample, request, tuple(shape)), partial(_run_piece, backend, target)
    dtype = target.numpy if target else image.dtype
    return map_pieces(*steps, image, axis, levels, halo, ALIGNMENT, workers, dtype)


def _levels_for(xp: Any, sigma: Any, shape: tuple[int, ...]) -> Any:
    return None if sigma is None else as_planes(xp, settle_sigma(xp, sigma, shape, 0), shape[1:])


def _plan_sample(request: Request, shape: Any, sample: Any, sigma: Any = None) -> FramePlan:
    levels = _levels_for(np, sigma, sample.shape)
    if levels is not None and not levels.any():
        request = replace(request, strength=0.0)
    return plan_frame(np, as_backend_array(np, sample), levels, request, shape)


def _run_piece(
    backend: str,
    target: ResultType | None,
    workers: int,
    origin: Any,
    plans: Any,
    piece: Any,
    sigma: Any = None,
) -> Any:
    with placed(piece, backend, workers, target) as (engine, pixels, give_back):
        _warn_of_rounding(plans, target.numpy if target else pixels.dtype)
        levels = _levels_for(engine.xp, sigma, pixels.shape)
        result = engine.xp.empty(pixels.shape, working_dtype(pixels.dtype, target))
        run(Site(engine, origin), plans, pixels, levels, result)
        return give_back(result)


def _warn_of_rounding(plans: FramePlan, dtype: Any) -> None:
    if plans.needs_fractions and "float" not in str(dtype):
        message = "most pixels counted under one photon, which integers round away: "
        warnings.warn(message + "ask for dtype float32", RestorationWarning, stacklevel=4)
