"""`denoise` for a Dask array: what each of its tasks does."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.interface import Backend
from ..backends.reference import NumpyBackend
from ..lazy.pieces import as_dask, map_pieces, shape_and_dtype
from ..lazy.stacks import map_stack_pieces
from ..noise.stacks import Measured, measure_stack
from ..planes.axes import as_frames, frame_order
from ..restore.plan import (
    ALIGNMENT,
    FramePlan,
    joins_frames,
    kind_to_measure,
    plan_frame,
    widest_halo,
)
from ..restore.request import Request
from ..restore.run import run
from ..restore.stacks import STACK_HALO, TILE_HALO, window_length
from ..restore.transforms import Site
from .arguments import check_axes, check_choice
from .arrays import as_backend_array, placed
from .dtypes import ResultType, settle_dtype, working_dtype
from .frames import denoise_stack
from .requests import Call, result_dtype
from .self_check import checks_for
from .sigma import as_planes, by_frame, check_noise_fits, settle_sigma


def denoise_lazily(image: Any, sigma: Any, channel_axis: Any, stack_axis: Any, call: Call) -> Any:
    request, backend, workers, progress, _ = call
    if progress is not None:
        raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
    target = settle_dtype(call.dtype, image)
    check_choice("backend", backend, ("auto", *BACKEND_NAMES))  # it is opened where the work runs
    axes = check_axes(shape_and_dtype(image), channel_axis, stack_axis)
    frames = as_frames(image, *axes)
    check_noise_fits(request.noise, frames.shape[-3])
    levels = lazy_sigma(sigma, image, axes)
    shape, dtype = frames.shape[-2:], target.numpy if target else image.dtype
    if image.size == 0:
        return image.astype(dtype).copy()
    if stack_axis is not None and joins_frames(request):
        kind = kind_to_measure(request, sigma is None)
        steps = (
            partial(_measure, kind) if kind else None,
            partial(_run_stack, backend, target, request, shape),
        )
        halos = STACK_HALO, TILE_HALO
        result = map_stack_pieces(
            *steps, frames, levels, halos, window_length, ALIGNMENT, workers, dtype
        )
    else:
        halo = widest_halo(request, sigma is None, shape)
        plan = partial(plan_sample, request, shape)
        restore = partial(run_piece, backend, target, request)
        result = map_pieces(plan, restore, frames, levels, halo, ALIGNMENT, workers, dtype)
    return as_image(result, image, axes)


def as_image(result: Any, image: Any, axes: tuple[int | None, int | None]) -> Any:
    """The inverse of `as_frames`, with the image's chunks."""
    result = result[..., 0, :, :] if axes[0] is None else result
    order = tuple(np.argsort(frame_order(image.ndim, *axes)).tolist())
    return result.transpose(order).rechunk(image.chunks)


def lazy_sigma(sigma: Any, image: Any, axes: tuple[int | None, int | None]) -> Any:
    # A map from another library may be too large to check here. Its pieces are, as they are read.
    if len(getattr(sigma, "shape", ())) > 1 and not isinstance(sigma, np.ndarray):
        return by_frame(as_dask(sigma), image.shape, *axes)
    return None if sigma is None else settle_sigma(np, sigma, image.shape, *axes)


def _levels_for(xp: Any, sigma: Any, shape: tuple[int, ...]) -> Any:
    return None if sigma is None else as_planes(xp, settle_sigma(xp, sigma, shape, 0), shape[1:])


def plan_sample(request: Request, shape: Any, sample: Any, sigma: Any = None) -> FramePlan:
    levels = _levels_for(np, sigma, sample.shape)
    if levels is not None and not levels.any():
        request = replace(request, strength=0.0)
    return plan_frame(NumpyBackend(), as_backend_array(np, sample), levels, request, shape)


def run_piece(
    backend: str | Backend,
    target: ResultType | None,
    request: Request,
    workers: int | None,
    origin: Any,
    plans: Any,
    piece: Any,
    sigma: Any = None,
) -> Any:
    checks = checks_for(sigma is None, False, request.noise, request.preset)
    with placed(piece, backend, workers, target, checks) as (engine, pixels, give_back):
        levels = _levels_for(engine.xp, sigma, pixels.shape)
        result = engine.xp.empty(pixels.shape, result_dtype(target, pixels.dtype)(plans, pixels))
        run(Site(engine, origin), plans, pixels, levels, result)
        return give_back(result)


def _measure(kind: str, frames: Any) -> Measured | None:
    return measure_stack(list(as_backend_array(np, frames)), kind)


def _run_stack(
    backend: str | Backend,
    target: ResultType | None,
    request: Request,
    shape: tuple[int, ...],
    workers: int,
    origin: Any,
    measured: Measured | None,
    piece: Any,
    sigma: Any = None,
) -> Any:
    checks = checks_for(sigma is None, True, request.noise, request.preset)
    with placed(piece, backend, workers, target, checks) as (engine, frames, give_back):
        xp, dtype_of = engine.xp, result_dtype(target, piece.dtype)
        given = None if sigma is None else settle_sigma(xp, sigma, frames.shape, 1, 0)
        result = xp.empty(frames.shape, working_dtype(frames.dtype, target))
        # Noise that is measured on this piece is mapped over this piece.
        whole = not kind_to_measure(request, sigma is None)
        site, size = (Site(engine, origin), shape) if whole else (Site(engine), None)
        denoise_stack(site, frames, given, result, request, dtype_of, None, size, measured)
        return give_back(result)
