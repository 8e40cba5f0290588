"""`rrc_gpu.denoise`."""

import math
from typing import Any

from ..backends.driver import Progress, part_of
from ..backends.interface import Backend, Rule
from ..lazy.pieces import is_dask
from ..noise.model import NoiseModel, no_noise
from ..planes.axes import as_frames
from ..planes.sampling import sample_of
from ..presets.recipe import Recipe
from ..restore.plan import joins_frames, model_of, plan_frame, shares_a_plan
from ..restore.run import run
from ..restore.transforms import Site
from .arguments import check_axes, with_defaults
from .arrays import cuda_device, placed
from .batches import channels_first, has_noiseless_frame, runs_of
from .dtypes import settle_dtype, working_dtype
from .labelled import along_dimensions, axis_number, is_labelled, relabelled
from .lazily import denoise_lazily
from .requests import settle_request, warn_of_rounding
from .self_check import checks_for
from .sigma import as_planes, check_noise_fits, is_zero, of_frame, settle_sigma, warn_of_unit_mix_up
from .stacks import check_stack_form, denoise_stack, result_dtype

_AXES = ("channel_axis", "stack_axis")


def denoise(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: Any = None,
    preset: str | Recipe = "balanced",
    noise: str | NoiseModel = "auto",
    strength: float = 1.0,
    method: Rule = "rrc",
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: Any = None,
    despike: bool = False,
    stack_axis: Any = None,
) -> Any:
    """Remove noise from an image or a batch of images with the Rank Residual Constraint.

    Parameters
    ----------
    image
        A NumPy, CuPy, torch, JAX, Dask or xarray array of real numbers. It is never changed. The
        last two axes but `channel_axis` and `stack_axis` are the image; any others are a batch.
        A `DataArray`'s axes may be given by name.
    sigma
        The noise's standard deviation in the image's own units: a number, one per channel, a map
        of the image's height and width, or else any array that broadcasts against the image, such
        as (frames, 1, 1). None measures it in each frame. 0 returns a copy.
    channel_axis
        The axis that holds channels, if any. Three are RGB, and other counts are independent.
    preset
        "draft", "fast", "balanced", "best", "paper", or a `Recipe`.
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
    stack_axis
        The axis of time or depth, if any. Groups are then also sought in neighbouring frames, under
        one model of the noise. Frames that show unrelated scenes are kept apart.

    Returns
    -------
    array
        It has the input's shape, dtype, units, library, device and labels.
        Integers are rounded and
        clipped to the dtype. NaN and infinite pixels come back unchanged.

    Notes
    -----
    Time and memory grow in proportion to the pixels of a frame. Leave `sigma` out for
    photographs: a camera's noise is correlated, and its standard deviation taken as white removes
    too little. Give `stack_axis` for a film or a volume: it gains several dB in no more time.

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
    arguments = dict(locals())
    if not is_labelled(image):
        return _denoise(**arguments)
    arguments |= {name: axis_number(image, arguments[name], name) for name in _AXES}
    # Progress cannot follow a lazy array, so that is then read at once.
    arguments["image"] = (image.compute() if progress else image).data
    arguments["sigma"] = along_dimensions(sigma, image)
    return relabelled(_denoise(**arguments), image)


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
    stack_axis: int | None,
    backend: str | Backend,
    workers: int | None,
    progress: Progress | None,
    dtype: Any,
    models: list[NoiseModel] | None = None,
    **choices: Any,
) -> Any:
    request, target = settle_request(workers, progress, **choices), settle_dtype(dtype, image)
    if stack_axis is not None:
        check_stack_form(request)
    if is_dask(image):
        if progress is not None:
            raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
        return denoise_lazily(
            image, sigma, channel_axis, stack_axis, request, backend, workers, target
        )
    checks = checks_for(sigma is None, stack_axis is not None)
    with placed(image, backend, workers, target, checks) as (engine, array, give_back):
        xp, site = engine.xp, Site(engine)
        axes = check_axes(array, channel_axis, stack_axis)
        result = xp.empty(array.shape, working_dtype(array.dtype, target))
        frames, outputs = as_frames(array, *axes), as_frames(result, *axes)
        given = None if sigma is None else settle_sigma(xp, sigma, array.shape, *axes)
        channels, *size = frames.shape[-3:]
        check_noise_fits(request.noise, channels)
        own_dtype = getattr(image, "dtype", array.dtype)
        # A device is not waited for.
        if given is not None and array.size and cuda_device(image) is None:
            first = (0,) * (frames.ndim - 3)
            warn_of_unit_mix_up(frames[first], given[first])
        joins = stack_axis is not None and joins_frames(request)
        together = given is not None and array.size and not joins and models is None
        together = together and shares_a_plan(request) and not has_noiseless_frame(given)
        most = engine.batch_size(math.prod(frames.shape[-3:])) if together else 1
        indices = runs_of(frames.shape[: -3 - joins], most)
        for number, index in enumerate(indices):
            own = None if given is None else of_frame(given, index)
            part = part_of(progress, number, len(indices))
            if array.size == 0 or is_zero(own):
                outputs[index][...] = frames[index]
                found = [no_noise(channels)] * math.prod(frames[index].shape[:-3])
            elif joins:
                dtype_of = result_dtype(target, own_dtype)
                found = denoise_stack(
                    site, frames[index], own, outputs[index], request, dtype_of, part
                )
            else:
                pixels, out = channels_first(frames[index]), channels_first(outputs[index])
                levels = None if own is None else as_planes(xp, channels_first(own), tuple(size))
                sampled = None if levels is None else sample_of(xp, levels)
                plans = plan_frame(engine, sample_of(xp, pixels), sampled, request, tuple(size))
                warn_of_rounding(plans, target.numpy if target else own_dtype)
                run(site._replace(batch=pixels.ndim == 4), plans, pixels, levels, out, part)
                found = [] if models is None else [model_of(plans, sampled)]
            if models is not None:
                models += found
        if progress is not None:
            progress(1.0)
        return give_back(result)
