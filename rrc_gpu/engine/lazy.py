"""Runs an operation on a Dask array, in overlapping pieces that share their unit's plan."""

import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, chain
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.cores import usable_cores
from ..operations.base import Operation, Shape
from ..planes.axes import as_frames, frame_order
from ..planes.pieces import Span, even_edges, sliding, spans_between
from ..presets.recipe import check_choice
from .arguments import settle_axes
from .dtypes import settle_dtype
from .frames import extent, of_frame
from .running import Running, measure_sample, restore_piece
from .sigma import by_frame, settle_sigma

_LEAST_SIDE_IN_HALOS = 10  # or the halos would cost more than the pieces
_LARGEST_SIDE = 4096
_LARGEST_HELD_BYTES = 256 << 20
_AXES = (-4, -2, -1)  # of T, H and W in frames


def is_dask(image: object) -> bool:
    arrays = sys.modules.get("dask.array")
    return isinstance(image, getattr(arrays, "Array", ()))


def shape_and_dtype(image: Any) -> Any:
    """A corner of `image` for the argument checks, whose size limit does not apply to Dask."""
    if any(map(math.isnan, image.shape)):
        raise ValueError("image has chunks of unknown size: call its compute_chunk_sizes() first")
    return image[(slice(1 << 15),) * image.ndim]


def restore_lazily(
    operation: Operation, image: Any, sigma: Any, axes: tuple[Any, Any], running: Running
) -> Any:
    """A Dask array with the chunks of `image`. Nothing is read until it is computed."""
    from .windows import map_windows

    if running.progress is not None:
        raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
    target = settle_dtype(running.dtype, image)
    check_choice("backend", running.backend, ("auto", *BACKEND_NAMES))  # opened where work runs
    axes = settle_axes(operation, shape_and_dtype(image), *axes)
    frames, *given = arrays = _inputs(image, sigma, axes)
    dtype = target.numpy if target else image.dtype
    if image.size == 0:
        return image.astype(dtype).copy()
    shape = extent(frames.shape, operation.joins_frames and axes[1] is not None)
    plans, spans = _plans(operation, arrays, shape), _spans(operation, frames, shape, not given)
    held = math.prod((frames.dtype.itemsize, *map(max, frames.chunks[:-3]), *frames.shape[-3:]))
    reread = held > _LARGEST_HELD_BYTES and math.prod(frames.numblocks[-2:]) > 1
    pieces = math.prod(plans.numblocks) * math.prod(map(len, spans.values()))
    restore = partial(_restore_block, running, pieces, dtype)
    result = map_windows(restore, plans, arrays, spans, reread, dtype)
    result = result[..., 0, :, :] if axes[0] is None else result
    order = tuple(np.argsort(frame_order(image.ndim, *axes)).tolist())
    return result.transpose(order).rechunk(image.chunks)


def _inputs(image: Any, sigma: Any, axes: tuple[int | None, int | None]) -> list[Any]:
    """The frames with all channels in one chunk, then any σ: one value per plane, or a full map."""
    import dask.array as da

    frames = as_frames(image, *axes).rechunk({-3: -1})
    if sigma is None:
        return [frames]
    # A map from another library may be too large to check here. Its pieces are, as they are read.
    if len(getattr(sigma, "shape", ())) > 1 and not isinstance(sigma, np.ndarray):
        sigma = by_frame(da.asarray(sigma), image.shape, *axes)
    else:
        sigma = da.asarray(settle_sigma(np, sigma, image.shape, *axes))
    batch = {axis: frames.chunks[axis] for axis, n in enumerate(sigma.shape[:-3]) if n > 1}
    if sigma.shape[-2:] not in ((1, 1), frames.shape[-2:]):
        sigma = da.broadcast_to(sigma, (*sigma.shape[:-2], *frames.shape[-2:]))
    return [frames, sigma.rechunk({**batch, sigma.ndim - 3: -1})]


def _spans(operation: Operation, frames: Any, shape: Shape, blind: bool) -> dict[int, list[Span]]:
    """By the axes of `frames`."""
    *depth, down, across = operation.halo(shape, blind)
    spans = {
        axis: spans_between(
            _edges(frames.chunks[axis], halo), shape[axis], halo, operation.alignment
        )
        for axis, halo in ((-2, down), (-1, across))
    }
    if not depth:
        return spans
    largest = (max(s.read.stop - s.read.start for s in along) for along in spans.values())
    length = operation.piece_frames((frames.shape[-3], *largest), depth[0])
    starts = [held[own][0] for held, own in sliding(range(shape[0]), lambda _: length, depth[0])]
    return {-4: spans_between([*starts, shape[0]], shape[0], depth[0])} | spans


def _edges(chunk_sides: Shape, halo: int) -> list[int]:
    """Those of the chunks, but small chunks are joined and large ones divided."""
    least, length = min(_LEAST_SIDE_IN_HALOS * halo, _LARGEST_SIDE // 2), sum(chunk_sides)
    edges = [0]
    for edge in accumulate(chunk_sides):
        span = range(edges[-1], edge)
        if span and (edge == length or min(len(span), 2 * (length - edge)) >= least):
            edges += even_edges(span, math.ceil(len(span) / _LARGEST_SIDE))[1:]
    return edges


def _plans(operation: Operation, arrays: list[Any], shape: Shape) -> Any:
    """One for each unit."""
    import dask.array as da

    batch = tuple(f"batch {axis}" for axis in range(arrays[0].ndim - 1 - len(shape)))
    samples = chain.from_iterable(
        (
            sample_lazily(array, operation.sampled(shape)),
            (*batch, *(f"axis {axis} of {number}" for axis in range(1 + len(shape)))),
        )
        for number, array in enumerate(arrays)
    )
    measure, meta = partial(_measure_block, operation, shape), np.empty((0,) * len(batch), object)
    return da.blockwise(measure, batch, *samples, concatenate=True, meta=meta)


def sample_lazily(array: Any, indices: Sequence[np.ndarray]) -> Any:
    """`indices` go along ([T], H, W)."""
    import dask.array as da

    for axis, wanted in zip(_AXES[-len(indices) :], indices, strict=True):
        if array.shape[axis] > len(wanted):  # by slices, as query planning cannot take an array
            after = (slice(None),) * (-1 - axis)
            runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
            parts = [array[..., int(run[0]) : int(run[-1]) + 1, *after] for run in runs]
            array = da.concatenate(parts, axis) if parts[1:] else parts[0]
    return array


def _measure_block(operation: Operation, shape: Shape, samples: Any, sigma: Any = None) -> Any:
    plans = np.empty(samples.shape[: -1 - len(shape)], object)
    for index in np.ndindex(plans.shape):
        plans[index] = measure_sample(operation, shape, samples[index], of_frame(sigma, index))
    return plans


def _restore_block(
    running: Running,
    pieces: int,
    dtype: np.dtype,
    origin: tuple[int, int],
    plans: Any,
    block: Any,
    sigma: Any = None,
) -> Any:
    # Dask runs pieces side by side.
    running = replace(running, workers=running.workers or max(usable_cores() // pieces, 1))
    result = np.empty_like(block, dtype)
    for index in np.ndindex(plans.shape):
        own = of_frame(sigma, index)
        result[index] = restore_piece(plans[index], running, origin, block[index], own)[0]
    return result
