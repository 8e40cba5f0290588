"""`rrc_gpu.deblur`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.driver import Progress, part_of
from ..backends.interface import Array, Backend, as_stack, to_host
from ..blur.kernels import NO_VOLUME, Kernel, kernel_of
from ..blur.plan import FramePlan, Request, plan_frame
from ..blur.rounds import halos, run
from ..errors import warn
from ..lazy.pieces import is_dask, map_pieces, sample_lazily, shape_and_dtype
from ..lazy.stacks import map_stack_pieces
from ..noise.model import NoiseModel, parts_of
from ..noise.wording import UNSURE
from ..planes.axes import as_frames
from ..planes.sampling import sample_of
from ..presets.deblurring import SCHEDULES
from ..presets.recipe import Recipe
from ..restore.plan import ALIGNMENT
from ..restore.transforms import Site
from .arguments import check_axes, check_choice, check_run_options
from .arrays import as_backend_array, placed
from .dtypes import ResultType, settle_dtype, working_dtype
from .labelled import along_dimensions, axis_number, is_labelled, relabelled
from .lazily import as_image, lazy_sigma
from .self_check import deblurring_checks
from .sigma import of_frame, settle_sigma, warn_of_unit_mix_up

_SAMPLED_FRAMES, _PIECE_FRAMES = 16, 32


class _Call(NamedTuple):
    request: Request
    backend: str | Backend
    workers: int | None
    target: ResultType | None


def deblur(
    image: Any,
    psf: Any,
    sigma: Any = None,
    *,
    channel_axis: Any = None,
    stack_axis: Any = None,
    preset: str | Recipe = "balanced",
    strength: float = 1.0,
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: Any = None,
) -> Any:
    """Undo a known blur, and remove the noise.

    Parameters
    ----------
    image
        An array that `denoise` takes.
    psf
        The blur. A number is a Gaussian's σ in pixels, within each frame. A sequence has one σ for
        each axis, depth first. A 2-D or 3-D array is the kernel itself, in any scale. It may be a
        picture of a bead or a star, whose background is then taken out.
    sigma
        The noise, as for `denoise`. None measures it, shot noise included.
    channel_axis
        The axis that holds channels, if any. Three are RGB. All have the same blur.
    stack_axis
        The depth of a 3-D blur, by default the last axis before the rows and columns. A 2-D blur
        applies to each frame by itself.
    preset
        "draft", "fast", "balanced", "best", or a `Recipe` to denoise with.
    strength
        Above 1 gives a softer result with less ringing, which suits a kernel that is not exact.
    backend, workers, progress, dtype
        As for `denoise`.

    Returns
    -------
    array
        As for `denoise`. An image without negative values gets none.

    Examples
    --------
    >>> import numpy as np, rrc_gpu, scipy.ndimage
    >>> sharp = np.kron(np.eye(2), np.full((32, 32), 100.0))
    >>> soft = np.random.default_rng(0).normal(scipy.ndimage.gaussian_filter(sharp, 2), 2)
    >>> bool(np.std(rrc_gpu.deblur(soft, 2) - sharp) < np.std(soft - sharp) / 1.5)
    True
    """
    labelled = None
    if is_labelled(image):
        channel_axis = axis_number(image, channel_axis, "channel_axis")
        stack_axis = axis_number(image, stack_axis, "stack_axis")
        labelled, sigma = image, along_dimensions(sigma, image)
        image = (image.compute() if progress else image).data
    is_array = hasattr(psf, "shape") and not np.ma.isMaskedArray(psf)
    kernel = kernel_of(as_backend_array(np, psf) if is_array else psf)
    options = preset, strength, backend, workers, progress, dtype
    result, _ = deblur_and_report(image, kernel, sigma, channel_axis, stack_axis, *options)
    return result if labelled is None else relabelled(result, labelled)


def deblur_and_report(
    image: Any,
    psf: Kernel,
    sigma: Any = None,
    channel_axis: Any = None,
    stack_axis: Any = None,
    preset: str | Recipe = "balanced",
    strength: float = 1.0,
    backend: str | Backend = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
    dtype: Any = None,
    rgb: bool = True,
) -> tuple[Any, list[NoiseModel]]:
    """With the noise of each frame or volume, unless the image is lazy."""
    if not isinstance(preset, Recipe):
        check_choice("preset", preset, tuple(SCHEDULES))
    check_run_options(strength, workers, progress)
    call = _Call(
        Request(psf, preset, float(strength), rgb), backend, workers, settle_dtype(dtype, image)
    )
    if is_dask(image):
        if progress is not None:
            raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
        return _lazily(image, sigma, channel_axis, stack_axis, call), []
    with placed(
        image, backend, workers, call.target, deblurring_checks(psf.weights.ndim, preset)
    ) as (engine, array, give_back):
        axes, xp, models = _axes(array, channel_axis, stack_axis, psf), engine.xp, []
        result = xp.empty(array.shape, working_dtype(array.dtype, call.target))
        frames, outputs = as_frames(array, *axes), as_frames(result, *axes)
        given = None if sigma is None else settle_sigma(xp, sigma, array.shape, *axes)
        indices = list(np.ndindex(frames.shape[: -1 - psf.weights.ndim])) if array.size else []
        for number, index in enumerate(indices):
            pixels, own = (
                _planes(frames[index]),
                None if given is None else _planes(of_frame(given, index)),
            )
            if own is not None and number == 0:
                warn_of_unit_mix_up(pixels.reshape(len(pixels), -1, pixels.shape[-1]), own)
            plan = _plan(
                call.request, *(_sample(xp, each) for each in (pixels, own) if each is not None)
            )
            own = None if own is None else xp.asarray(own)
            part = part_of(progress, number, len(indices))
            run(Site(engine), plan, psf, pixels, own, _planes(outputs[index]), part)
            models.append(plan.model)
        if progress is not None:
            progress(1.0)
        return give_back(result), models


def _axes(
    image: Any, channel_axis: Any, stack_axis: Any, kernel: Kernel
) -> tuple[int | None, int | None]:
    channels, stack = check_axes(image, channel_axis, stack_axis)
    if kernel.weights.ndim == 3 and stack is None:
        others = [axis for axis in range(image.ndim) if axis != channels]
        if len(others) < 3:
            raise ValueError(NO_VOLUME)
        stack = others[-3]
    shape = as_frames(image, channels, stack).shape
    if image.size:
        kernel.check_fits((*shape[-4:-3], *shape[-2:])[-kernel.weights.ndim :])
    return channels, stack


def _planes(frames: Array) -> Array:
    """A view of ([T], C, H, W) as (C, [T], H, W)."""
    return frames.swapaxes(0, -3)


def _sample(xp: Any, planes: Array) -> np.ndarray:
    if planes.ndim == 4:
        planes = planes[:, :: -(-planes.shape[1] // _SAMPLED_FRAMES)]
    return to_host(sample_of(np if isinstance(planes, np.ndarray) else xp, planes))


def _plan(request: Request, sample: np.ndarray, sigma: np.ndarray | None = None) -> FramePlan:
    plan = plan_frame(as_stack(sample), None if sigma is None else as_stack(sigma), request)
    if any(part.unsure for part in parts_of(plan.model)):
        warn(f"{UNSURE}, so it may be amplified; give --sigma (sigma=)")
    return plan


def _lazily(image: Any, sigma: Any, channel_axis: Any, stack_axis: Any, call: _Call) -> Any:
    kernel = call.request.kernel
    check_choice("backend", call.backend, ("auto", *BACKEND_NAMES))
    axes = _axes(shape_and_dtype(image), channel_axis, stack_axis, kernel)
    frames, levels = as_frames(image, *axes), lazy_sigma(sigma, image, axes)
    dtype = call.target.numpy if call.target else image.dtype
    if image.size == 0:
        return image.astype(dtype).copy()
    *depth, halo = *halos(kernel)[:-2], max(halos(kernel)[-2:])
    restore, layout = partial(_run_piece, call), (ALIGNMENT, call.workers, dtype)
    if not depth:
        result = map_pieces(
            partial(_plan_lazily, call.request), restore, frames, levels, halo, *layout
        )
    else:
        sample = sample_lazily(frames[..., :: -(-frames.shape[-4] // _SAMPLED_FRAMES), :, :, :])
        # One plan serves all pieces, and needs only the mean of a given σ.
        typical = (
            []
            if levels is None
            else [
                np.asarray(levels.mean(axis=(*range(levels.ndim - 3), -2, -1))).reshape(1, -1, 1, 1)
            ]
        )
        result = map_stack_pieces(
            partial(_plan_volume, call.request, typical),
            restore,
            frames,
            levels,
            (depth[0], halo),
            lambda _: _PIECE_FRAMES + 2 * depth[0],
            *layout,
            sample,
        )
    return as_image(result, image, axes)


def _plan_lazily(request: Request, *sample_and_sigma: Any) -> FramePlan:
    return _plan(request, *(_planes(as_backend_array(np, each)) for each in sample_and_sigma))


def _plan_volume(request: Request, sigma: list[np.ndarray], sample: Any) -> FramePlan:
    return _plan_lazily(request, sample, *sigma)


def _run_piece(
    call: _Call, workers: int, origin: Any, plan: FramePlan, piece: Any, sigma: Any = None
) -> Any:
    kernel = call.request.kernel
    checks = deblurring_checks(kernel.weights.ndim, call.request.preset)
    with placed(piece, call.backend, workers, call.target, checks) as (engine, frames, give_back):
        result = engine.xp.empty(frames.shape, working_dtype(frames.dtype, call.target))
        given = None if sigma is None else _planes(as_backend_array(engine.xp, sigma))
        run(Site(engine, origin), plan, kernel, _planes(frames), given, _planes(result))
        return give_back(result)
