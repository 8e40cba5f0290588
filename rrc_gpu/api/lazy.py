"""Denoises a Dask array lazily, in overlapping pieces that share their frame's noise model."""

import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.cores import usable_cores
from ..backends.seam import to_host
from .arguments import as_frames, check_choice, check_image
from .pieces import denoise_piece, piece_geometry, sample_lines, settle_frame
from .sigma import settle_sigma

_LEAST_SIDE_IN_HALOS = 10  # or the halos would cost more than the pieces
_LARGEST_SIDE = 4096
_LARGEST_HELD_BYTES = 256 << 20


def is_dask(image: object) -> bool:
    arrays = sys.modules.get("dask.array")
    return isinstance(image, getattr(arrays, "Array", ()))


def denoise_lazily(
    image: Any,
    sigma: Any,
    *,
    channel_axis: int | None,
    preset: Any,
    noise: Any,
    strength: float,
    method: Any,
    backend: Any,
    workers: int | None,
    progress: object,
) -> Any:
    """A Dask array with the chunks of `image`. Nothing is read until it is computed."""
    import dask.array as da

    from .windows import Window, map_windows

    if progress is not None:
        raise ValueError("progress cannot follow a Dask array: use Dask's own progress bar")
    if any(map(math.isnan, image.shape)):
        raise ValueError("image has chunks of unknown size: call its compute_chunk_sizes() first")
    check_choice("backend", backend, ("auto", *BACKEND_NAMES))  # it is opened where the work runs
    # The limit on a frame's pixels does not apply to pieces.
    axis = check_image(image[(slice(1 << 15),) * image.ndim], channel_axis)
    frames = as_frames(image, axis)
    sigma_map = None
    if getattr(sigma, "shape", None) == frames.shape[-2:] and not isinstance(sigma, np.ndarray):
        sigma_map = sigma  # too large to check here: its pieces are checked as they are read
    elif sigma is not None:
        settle_sigma(np, sigma, frames.shape[-3:])
        sigma_map = np.asarray(sigma) if np.ndim(sigma) == 2 else None
    if image.size == 0:
        return image.copy()

    arrays = [frames.rechunk({-3: -1})]
    if sigma_map is not None:
        arrays.append(da.asarray(sigma_map))
    settings = {"preset": preset, "noise": noise, "strength": strength, "method": method}
    plans = _plans(arrays, partial(_settle_block, sigma if sigma_map is None else None, settings))

    halo, alignment = piece_geometry(sigma, preset=preset, noise=noise, method=method)
    windows = [
        [
            Window(max(start - halo, 0) // alignment * alignment, min(end + halo, side), start, end)
            for start, end in pairwise(_cuts(chunk_sides, halo))
        ]
        for side, chunk_sides in zip(frames.shape[-2:], frames.chunks[-2:], strict=True)
    ]
    pieces = plans.npartitions * math.prod(map(len, windows))
    held = math.prod((frames.itemsize, *frames.chunksize[:-3], *frames.shape[-3:]))
    reread = held > _LARGEST_HELD_BYTES and math.prod(frames.numblocks[-2:]) > 1
    restore = partial(_denoise_block, backend, workers, pieces)
    result = map_windows(restore, plans, arrays, windows, reread)
    result = result[..., 0, :, :] if axis is None else da.moveaxis(result, -3, axis)
    return result.rechunk(image.chunks)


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


def _plans(arrays: list[Any], settle: Callable[..., np.ndarray]) -> Any:
    """One plan per frame. `arrays` holds the frames (..., C, H, W), and perhaps a σ map (H, W)."""
    import dask.array as da

    batch = tuple(f"batch {axis}" for axis in range(arrays[0].ndim - 3))
    axes = [(*batch, "channel", "row", "column"), ("map row", "map column")]
    samples = chain.from_iterable(zip(map(_sample, arrays), axes, strict=False))
    meta = np.empty((0,) * len(batch), object)
    return da.blockwise(settle, batch, *samples, concatenate=True, meta=meta)


def _sample(array: Any) -> Any:
    height, width = array.shape[-2:]
    rows, columns = sample_lines(height), sample_lines(width)
    array = array if len(rows) == height else array[..., rows, :]
    return array if len(columns) == width else array[..., columns]


def _settle_block(
    sigma: Any, settings: dict[str, Any], samples: np.ndarray, sigma_map: np.ndarray | None = None
) -> np.ndarray:
    plans = np.empty(samples.shape[:-3], object)
    for index in np.ndindex(plans.shape):
        plans[index] = settle_frame(
            to_host(samples[index]), sigma if sigma_map is None else to_host(sigma_map), **settings
        )
    return plans


def _denoise_block(
    backend: str,
    workers: int | None,
    pieces: int,
    origin: tuple[int, int],
    plans: Any,
    block: np.ndarray,
    sigma_map: np.ndarray | None = None,
) -> np.ndarray:
    workers = workers or max(usable_cores() // pieces, 1)  # Dask runs pieces side by side
    result = np.empty_like(block)
    for index in np.ndindex(plans.shape):
        result[index] = denoise_piece(
            block[index], plans[index], sigma_map, backend=backend, workers=workers, origin=origin
        )
    return result
