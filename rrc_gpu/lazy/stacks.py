"""Works on a Dask stack in pieces that overlap along the stack too."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..backends.cores import usable_cores
from .pieces import of_frame, rechunked_inputs, windows_along


def map_stack_pieces(
    measure: Callable[..., Any] | None,
    run: Callable[..., Any],
    frames: Any,
    sigma: Any,
    halos: tuple[int, int],
    length_for: Callable[[tuple[int, ...]], int],
    alignment: int,
    workers: int | None,
    dtype: np.dtype,
    sample: Any = None,
) -> Any:
    """A Dask array with the shape of `frames` (..., T, C, H, W), against which `sigma` broadcasts.

    Each piece (t, C, h, w) gets `run(workers, origin, measure(the stack's first frames there),
    piece, its σ)`. `halos` are in frames and in pixels, and `length_for((C, h, w))` gives t.
    If there is a `sample` of the frames, that is measured instead, once for all pieces.
    """
    import dask.array as da
    from dask.array.utils import meta_from_array

    from .windows import Window, cut_windows

    count, channels = frames.shape[-4:-2]
    rows, columns = (windows_along(sides, halos[1], alignment) for sides in frames.chunks[-2:])
    largest = (max(w.stop - w.start for w in axis) for axis in (rows, columns))
    length = length_for((channels, *largest))
    cuts = [0, *range(length - halos[0], count - halos[0], length - 2 * halos[0]), count]
    times = [
        Window(max(start - halos[0], 0), min(stop + halos[0], count), start, stop)
        for start, stop in pairwise(cuts)
    ]
    windows = {-4: times, -2: rows, -1: columns}
    arrays = rechunked_inputs(frames, sigma)
    tiles = [
        cut_windows(array, {n: w for n, w in windows.items() if array.shape[n] == frames.shape[n]})
        for array in arrays
    ]
    start = cut_windows(arrays[0], windows | {-4: times[:1]})
    small = (*start.chunks[:-4], (1,), (1,), (1,) * len(rows), (1,) * len(columns))
    if sample is not None:
        start, small = sample.rechunk(dict.fromkeys(range(-4, 0), -1)), (*small[:-2], (1,), (1,))
    if measure is None:
        measured = da.full(tuple(map(sum, small)), None, dtype=object, chunks=small)
    else:
        meta = np.empty((0,) * start.ndim, object)
        measured = da.map_blocks(partial(_measure_block, measure), start, chunks=small, meta=meta)
    chunks = list(tiles[0].chunks)
    for axis, along in windows.items():
        chunks[axis] = tuple(w.core_stop - w.core_start for w in along)
    restore = partial(_run_block, run, workers, math.prod(tiles[0].numblocks), windows, dtype)
    meta = meta_from_array(frames, dtype=dtype)
    return da.map_blocks(restore, measured, *tiles, chunks=tuple(chunks), meta=meta)


def _measure_block(measure: Callable[..., Any], block: Any) -> np.ndarray:
    found = np.empty((*block.shape[:-4], 1, 1, 1, 1), object)
    for index in np.ndindex(block.shape[:-4]):
        found[*index, 0, 0, 0, 0] = measure(block[index])
    return found


def _run_block(
    run: Callable[..., Any],
    workers: int | None,
    pieces: int,
    windows: Any,
    dtype: np.dtype,
    measured: np.ndarray,
    block: Any,
    *sigma: Any,
    block_id: Any = None,
) -> Any:
    workers = workers or max(usable_cores() // pieces, 1)  # Dask runs pieces side by side
    time, row, column = (along[block_id[axis]] for axis, along in windows.items())
    result = np.empty_like(block, dtype)
    for index in np.ndindex(block.shape[:-4]):
        own = [of_frame(levels, index) for levels in sigma]
        found = measured[*index, 0, 0, 0, 0]
        result[index] = run(workers, (row.start, column.start), found, block[index], *own)
    return result[..., time.core, :, row.core, column.core]
