"""Works on a Dask array in overlapping pieces that share their frame's plan."""

import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from ..backends.cores import usable_cores
from ..planes.sampling import lines

_LEAST_SIDE_IN_HALOS = 10  # or the halos would cost more than the pieces
_LARGEST_SIDE = 4096
_LARGEST_HELD_BYTES = 256 << 20


def is_dask(image: object) -> bool:
    arrays = sys.modules.get("dask.array")
    return isinstance(image, getattr(arrays, "Array", ()))


def as_dask(array: Any) -> Any:
    import dask.array as da

    return da.asarray(array)


def shape_and_dtype(image: Any) -> Any:
    """A corner of `image` for the argument checks, whose size limit does not apply to Dask."""
    if any(map(math.isnan, image.shape)):
        raise ValueError("image has chunks of unknown size: call its compute_chunk_sizes() first")
    return image[(slice(1 << 15),) * image.ndim]


def map_pieces(
    plan: Callable[..., Any],
    run: Callable[..., Any],
    frames: Any,
    sigma: Any,
    halo: int,
    alignment: int,
    workers: int | None,
    dtype: np.dtype,
) -> Any:
    """A Dask array with the shape of `frames`. Nothing is read until it is computed.

    Each frame gets `plan(sample, its σ)`, and each of its pieces (C, h, w) then `run(workers,
    origin, that plan, piece, its σ)`. A `sigma` broadcasts against the frames (..., C, H, W).
    """
    from .windows import map_windows

    arrays = rechunked_inputs(frames, sigma)
    plans = _plans(arrays, partial(_plan_block, plan))
    if sigma is not None and sigma.shape[-2:] == (1, 1):
        arrays.pop()  # `_plan_block` stores a constant σ with the plan
    windows = [windows_along(sides, halo, alignment) for sides in frames.chunks[-2:]]
    pieces = math.prod(plans.numblocks) * math.prod(map(len, windows))
    held = math.prod((frames.dtype.itemsize, *map(max, frames.chunks[:-3]), *frames.shape[-3:]))
    reread = held > _LARGEST_HELD_BYTES and math.prod(frames.numblocks[-2:]) > 1
    restore = partial(_run_block, run, workers, pieces, dtype)
    return map_windows(restore, plans, arrays, windows, reread, dtype)


def rechunked_inputs(frames: Any, sigma: Any) -> list[Any]:
    """The frames with all channels in one chunk, then any σ: one value per plane, or a full map."""
    import dask.array as da

    if sigma is None:
        return [frames.rechunk({-3: -1})]
    sigma = da.asarray(sigma)
    batch = {axis: frames.chunks[axis] for axis, n in enumerate(sigma.shape[:-3]) if n > 1}
    if sigma.shape[-2:] not in ((1, 1), frames.shape[-2:]):
        sigma = da.broadcast_to(sigma, (*sigma.shape[:-2], *frames.shape[-2:]))
    return [frames.rechunk({-3: -1}), sigma.rechunk({**batch, sigma.ndim - 3: -1})]


def windows_along(chunk_sides: tuple[int, ...], halo: int, alignment: int) -> list[Any]:
    from .windows import Window

    side = sum(chunk_sides)
    return [
        Window(max(start - halo, 0) // alignment * alignment, min(end + halo, side), start, end)
        for start, end in pairwise(_cuts(chunk_sides, halo))
    ]


def _cuts(chunk_sides: tuple[int, ...], halo: int) -> list[int]:
    """The pieces' edges along one axis. Small chunks are joined, and large ones divided."""
    least = min(_LEAST_SIDE_IN_HALOS * halo, _LARGEST_SIDE // 2)
    length = sum(chunk_sides)
    cuts = [0]
    for edge in accumulate(chunk_sides):
        start = cuts[-1]
        if edge > start and (edge == length or min(edge - start, 2 * (length - edge)) >= least):
            parts = math.ceil((edge - start) / _LARGEST_SIDE)
            cuts += [start + (edge - start) * part // parts for part in range(1, parts + 1)]
    return cuts


def _plans(arrays: list[Any], plan_block: Callable[..., np.ndarray]) -> Any:
    """One plan per frame. `arrays` holds the frames (..., C, H, W), and perhaps their σ."""
    import dask.array as da

    batch = tuple(f"batch {axis}" for axis in range(arrays[0].ndim - 3))
    axes = [(*batch, "channel", "row", "column"), (*batch, "σ channel", "σ row", "σ column")]
    samples = chain.from_iterable(zip(map(sample_lazily, arrays), axes, strict=False))
    meta = np.empty((0,) * len(batch), object)
    return da.blockwise(plan_block, batch, *samples, concatenate=True, meta=meta)


def sample_lazily(array: Any) -> Any:
    import dask.array as da

    for axis, after in ((-2, (slice(None),)), (-1, ())):
        wanted = lines(array.shape[axis])
        # Slices, since query planning cannot index by an array.
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
        parts = [array[..., int(run[0]) : int(run[-1]) + 1, *after] for run in runs]
        array = da.concatenate(parts, axis) if parts[1:] else parts[0]
    return array


def of_frame(sigma: np.ndarray, index: tuple[int, ...]) -> np.ndarray:
    return sigma[tuple(i % n for i, n in zip(index, sigma.shape, strict=False))]


def _plan_block(plan: Callable[..., Any], samples: np.ndarray, *sigma: np.ndarray) -> np.ndarray:
    """Each frame's plan, and its σ unless that is a map."""
    plans = np.empty(samples.shape[:-3], object)
    for index in np.ndindex(plans.shape):
        own = [of_frame(levels, index) for levels in sigma]
        plans[index] = plan(samples[index], *own), [s for s in own if s.shape[1:] == (1, 1)]
    return plans


def _run_block(
    run: Callable[..., Any],
    workers: int | None,
    pieces: int,
    dtype: np.dtype,
    origin: Any,
    plans: Any,
    *inputs: Any,
) -> np.ndarray:
    block, *maps = inputs
    workers = workers or max(usable_cores() // pieces, 1)  # Dask runs pieces side by side
    result = np.empty_like(block, dtype)
    for index in np.ndindex(plans.shape):
        plan, constant = plans[index]
        sigma = constant or [of_frame(levels, index) for levels in maps]
        result[index] = run(workers, origin, plan, block[index], *sigma)
    return result
