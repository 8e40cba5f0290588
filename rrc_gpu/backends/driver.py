"""Walks one pass over an image in strips of references, on any back end."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .interface import TILE, Array, Backend, Grid, GroupSpec, Rule

Progress = Callable[[float], object]
"""Called with the fraction done, from 0 to 1."""


def part_of(progress: Progress | None, index: float, count: float) -> Progress | None:
    """The progress of part `index` of `count` equal parts."""
    if progress is None:
        return None
    return lambda done: progress((index + done) / count)


def fit_to_image(spec: GroupSpec, height: int, width: int, frames: int = 1) -> GroupSpec:
    """Reduce the patch and the group to what a corner of a small image or stack offers."""
    size, depth = min(spec.patch_size, height, width), min(spec.patch_depth, frames)
    frame_radius = min(spec.frame_radius, frames - depth)
    own, tracked = (
        math.prod(min(radius + 1, side - size + 1) for side in (height, width))
        for radius in (spec.search_radius, spec.tracking_radius)
    )
    patches = min(spec.group_size, own + frame_radius * tracked)
    ratio = shrinkage_unit(spec.rule, depth * size**2, patches)
    ratio /= shrinkage_unit(spec.rule, spec.pixels, spec.group_size)
    return replace(
        spec,
        patch_size=size,
        patch_depth=depth,
        frame_radius=frame_radius,
        group_size=patches,
        reference_columns=min(spec.reference_columns, patches),
        shrinkage=tuple(ratio * c for c in spec.shrinkage),
    )


def shrinkage_unit(rule: Rule, pixels: int, patches: int) -> float:
    """How c must scale for the rule to cut at the same share of the noise's top singular value."""
    top = math.sqrt(pixels) + math.sqrt(patches)
    units = {
        "rrc": top**2 / math.sqrt(min(pixels, patches)),
        "wnnm": top**2 / math.sqrt(patches),
        "nnm": 1.0,
    }
    return units[rule]


def grid_axis(side: int, patch_size: int, stride: int, shift: int = 0) -> np.ndarray:
    """Positions `shift + k·stride`, and the first and the last, so that every pixel is covered."""
    last = side - patch_size
    stride = min(stride, patch_size)
    inner = np.arange(shift % stride or stride, last, stride)
    return np.concatenate(([0], inner, [last] if last else [])).astype(np.int32)


def dense_ended_axis(side: int, patch_size: int, stride: int) -> np.ndarray:
    """The paper's positions: `k·stride`, and every position after the last of those."""
    count = side - patch_size + 1
    regular = np.arange(0, count, min(stride, patch_size))
    return np.concatenate((regular, np.arange(regular[-1] + 1, count))).astype(np.int32)


def run_pass(
    backend: Backend,
    planes: Array,
    grid: Grid,
    sigma: Array,
    bandwidth: Array,
    spec: GroupSpec,
    *,
    guide: Array | None = None,
    progress: Progress | None = None,
) -> Array:
    """Search, shrink and aggregate once over `planes`, and return new planes."""
    sums = backend.accumulator(planes)
    add_groups(backend, planes, grid, sigma, bandwidth, spec, sums, guide=guide, progress=progress)
    return backend.average(sums, spec)


def add_groups(
    backend: Backend,
    planes: Array,
    grid: Grid,
    sigma: Array,
    bandwidth: Array,
    spec: GroupSpec,
    sums: Any,
    *,
    guide: Array | None = None,
    progress: Progress | None = None,
) -> None:
    """Find and shrink the groups of `grid`, and add them to `sums`.

    `sigma` broadcasts to (C, *grid.shape) and `bandwidth` to `grid.shape`; both are arrays of the
    back end. Groups are found on `guide`, by default the first plane.
    """
    xp = backend.xp
    guide = planes[0] if guide is None else guide
    sigma = xp.broadcast_to(sigma, (len(planes), *grid.shape))
    bandwidth = xp.broadcast_to(bandwidth, grid.shape)
    limit, done, total = backend.strip_size(planes, spec), 0, math.prod(grid.shape)
    while done < total:
        frames, rows, columns = _next_strip(done, grid.shape, limit)
        strip = Grid(grid.rows[rows], grid.columns[columns])
        where: tuple[slice, ...] = (rows, columns)
        if grid.frames is not None:
            strip, where = strip._replace(frames=grid.frames[frames]), (frames, *where)
        try:
            strip_bandwidth = xp.ascontiguousarray(bandwidth[where], xp.float32)
            strip_sigma = xp.ascontiguousarray(sigma[:, *where], xp.float32)
            groups = backend.search(guide, strip, strip_bandwidth, spec)
            backend.filter(planes, strip, groups, strip_sigma, spec, sums)
            del groups  # or two strips' groups would be alive at once
        except MemoryError:
            if limit <= TILE * TILE:
                raise
            limit = min(limit, math.prod(strip.shape)) // 2
            continue
        done += math.prod(strip.shape)
        if progress is not None:
            progress(done / total)


def _next_strip(done: int, shape: tuple[int, ...], limit: int) -> tuple[slice, slice, slice]:
    """Whole frames, whole rows of tiles, or part of one row, so tiles always come in one order."""
    rows, columns = shape[-2:]
    frame, done = divmod(done, rows * columns)
    if done == 0 and limit >= rows * columns:
        return slice(frame, frame + limit // (rows * columns)), slice(None), slice(None)
    top = done // (TILE * columns) * TILE
    left = (done - top * columns) // min(TILE, rows - top)
    strips = limit // (TILE * columns)
    if strips and left == 0:
        return slice(frame, frame + 1), slice(top, top + strips * TILE), slice(None)
    tiles = max(limit // (TILE * TILE), 1)
    return slice(frame, frame + 1), slice(top, top + TILE), slice(left, left + tiles * TILE)
