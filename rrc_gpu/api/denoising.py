"""`rrc_gpu.denoise`."""

from functools import partial
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.driver import Progress, part_of
from ..backends.interface import RULES, Backend, Rule, to_host
from ..lazy.pieces import is_dask, map_pieces, stand_in
from ..noise.model import NoiseModel, no_noise
from ..planes.axes import as_frames
from ..planes.sampling import sample_of
from ..presets.recipe import PRESET_NAMES, Recipe
from ..restore.plan import ALIGNMENT, Plan, Request, model_of, plan_frame, widest_halo
from ..restore.run import run
from ..restore.transforms import Site
from .arguments import check_choice, check_image, check_run_options, with_defaults
from .arrays import cuda_device, placed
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
    models: list[NoiseModel] | None = None,
    **choices: Any,
) -> Any:
    if not isinstance(choices["preset"], Recipe):
        check_choice("preset", choices["preset"], PRESET_NAMES)
    check_noise(choices["noise"])
    check_choice("method", choices["method"], RULES)
    check_run_options(choices["strength"], workers, progress)
    request = Request(**choices | {"strength": float(choices["strength"])})
    if is_dask(image):
        if progress is not None:
            raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
        return _denoise_lazily(image, sigma, channel_axis, request, backend, workers)
    with placed(image, backend, workers) as (engine, array, give_back):
        xp = engine.xp
        axis = check_image(array, channel_axis)
        result = xp.empty(array.shape, array.dtype)
        frames, outputs = as_frames(array, axis), as_frames(result, axis)
        levels = None if sigma is None else settle_sigma(xp, sigma, frames.shape[-3:])
        check_noise_fits(request.noise, frames.shape[-3])
        indices = list(np.ndindex(*frames.shape[:-3]))
        if array.size == 0 or is_zero(sigma):
            result[...] = array
            if models is not None:
                models += [no_noise(frames.shape[-3])] * len(indices)
            indices = []
        elif levels is not None and cuda_device(image) is None:  # a device is not waited for
            warn_of_unit_mix_up(xp, frames[indices[0]], levels)
        sampled = None if levels is None else sample_of(xp, levels)
        for number, index in enumerate(indices):
            plans = plan_frame(xp, sample_of(xp, frames[index]), sampled, request)
            part = part_of(progress, number, len(indices))
            run(Site(engine), plans, frames[index], levels, outputs[index], part)
            if models is not None:
                models.append(model_of(plans, sampled))
        if progress is not None:
            progress(1.0)
        return give_back(result)


def _denoise_lazily(
    image: Any, sigma: Any, channel_axis: Any, request: Request, backend: Any, workers: int | None
) -> Any:
    check_choice("backend", backend, ("auto", *BACKEND_NAMES))  # it is opened where the work runs
    axis = check_image(stand_in(image), channel_axis)
    shape = as_frames(image, axis).shape[-3:]
    check_noise_fits(request.noise, shape[0])
    halo, maps = widest_halo(request, blind=sigma is None), []
    # A map from another library may be too large to check here. Its pieces are, as they are read.
    foreign = getattr(sigma, "shape", None) == shape[1:] and not isinstance(sigma, np.ndarray)
    if sigma is not None and not foreign:
        settle_sigma(np, sigma, shape)
    if foreign or np.ndim(sigma) == 2:
        sigma, maps = None, [sigma if foreign else np.asarray(sigma)]
    steps = partial(_plan_sample, request, sigma), partial(_run_piece, backend, sigma)
    return map_pieces(*steps, image, axis, maps, halo, ALIGNMENT, workers)


def _plan_sample(request: Request, sigma: Any, sample: Any, *maps: Any) -> tuple[Plan, ...]:
    sigma = to_host(maps[0]) if maps else sigma
    levels = None if sigma is None else settle_sigma(np, sigma, sample.shape)
    return plan_frame(np, to_host(sample), levels, request)


def _run_piece(
    backend: str, sigma: Any, workers: int, origin: Any, plans: Any, piece: Any, *maps: Any
) -> Any:
    sigma = maps[0] if maps else sigma
    with placed(piece, backend, workers) as (engine, pixels, give_back):
        levels = None if sigma is None else settle_sigma(engine.xp, sigma, pixels.shape)
        result = engine.xp.empty(pixels.shape, pixels.dtype)
        run(Site(engine, origin), plans, pixels, levels, result)
        return give_back(result)
