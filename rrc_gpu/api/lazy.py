"""Denoises a Dask array lazily, in overlapping pieces that share their frame's noise model."""

import math
import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..backends import BACKEND_NAMES
from ..backends.cores import usable_cores
from .arguments import as_frames, check_choice, check_image
from .pieces import denoise_piece, piece_geometry, sample_lines, settle_frame
from .sigma import settle_sigma

_LEAST_SIDE_IN_HALOS = 6  # or the halos would cost more than the pieces
_LARGEST_SIDE = 4096
_LARGEST_HELD_BYTES = 64 << 20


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

    halo, alignment = piece_geometry(sigma, preset=preset, noise=noise, method=method)
    tiling = tuple(_piece_sides(sides, halo, alignment) for sides in frames.chunks[-2:])
    arrays = [frames.rechunk({-3: -1})]
    if sigma_map is not None:
        arrays.append(da.asarray(sigma_map, chunks=tiling))
    settings = {"preset": preset, "noise": noise, "strength": strength, "method": method}
    settle = partial(_settle_block, sigma if sigma_map is None else None, settings)
    pieces = math.prod((*frames.numblocks[:-3], *map(len, tiling)))
    restore = partial(_denoise_block, backend, workers, pieces)
    result = _denoise_frames(arrays, tiling, halo, settle, restore)
    result = result[..., 0, :, :] if axis is None else da.moveaxis(result, -3, axis)
    return result.rechunk(image.chunks)


def _piece_sides(chunk_sides: tuple[int, ...], halo: int, alignment: int) -> tuple[int, ...]:
    """Cut one axis so that each piece, with its halo, starts on the whole frame's grid."""
    length = sum(chunk_sides)
    wanted = max(min(max(chunk_sides), _LARGEST_SIDE), _LEAST_SIDE_IN_HALOS * halo)
    side = math.ceil(wanted / alignment) * alignment
    cuts = range(side + halo, length - halo + 1, side)  # the last piece must hold a halo too
    return tuple(end - start for start, end in pairwise((0, *cuts, length)))


def _denoise_frames(
    arrays: list[Any],
    tiling: tuple[tuple[int, ...], ...],
    halo: int,
    settle: Callable[..., np.ndarray],
    restore: Callable[..., np.ndarray],
) -> Any:
    """`arrays` holds the frames (..., C, H, W), and perhaps a σ map (H, W)."""
    import dask.array as da

    from .rereading import reread_after

    frames = arrays[0]
    batch = tuple(f"batch {axis}" for axis in range(frames.ndim - 3))
    axes = [(*batch, "channel", "row", "column"), ("row", "column")]
    samples = [
        x for array, names in zip(arrays, axes, strict=False) for x in (_sample(array), names)
    ]
    plans = da.blockwise(
        settle, batch, *samples, concatenate=True, meta=np.empty((0,) * len(batch), object)
    )
    held = math.prod((frames.itemsize, *frames.chunksize[:-3], *frames.shape[-3:]))
    if held > _LARGEST_HELD_BYTES and math.prod(frames.numblocks[-2:]) > 1:
        # Or Dask would keep every chunk that it read for the sample until the plan was made.
        arrays = [reread_after(array, plans) for array in arrays]

    cut = [axis for axis in (-2, -1) if len(tiling[axis]) > 1]
    padded = [
        da.overlap.overlap(
            array.rechunk({-2: tiling[0], -1: tiling[1]}),
            {array.ndim + axis: halo for axis in cut},
            boundary="none",
            allow_rechunk=False,
        )
        for array in arrays
    ]
    pairs = [x for pair in zip(padded, axes, strict=False) for x in pair]
    result = da.blockwise(restore, axes[0], plans, batch, *pairs, meta=frames._meta)
    return da.overlap.trim_internal(result, {frames.ndim + axis: halo for axis in cut}, "none")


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
            samples[index], sigma if sigma_map is None else sigma_map, **settings
        )
    return plans


def _denoise_block(
    backend: str,
    workers: int | None,
    pieces: int,
    plans: np.ndarray,
    block: np.ndarray,
    sigma_map: np.ndarray | None = None,
) -> np.ndarray:
    workers = workers or max(usable_cores() // pieces, 1)  # Dask runs pieces side by side
    result = np.empty_like(block)
    for index in np.ndindex(plans.shape):
        result[index] = denoise_piece(
            block[index], plans[index], sigma_map=sigma_map, backend=backend, workers=workers
        )
    return result
