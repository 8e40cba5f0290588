"""Walks one pass over an image in bands of references, on any back end."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .interface import TILE, Array, Backend, Grid, GroupSpec, Rule

Progress = Callable[[float], None]
"""Called with the fraction done, from 0 to 1."""


def part_of(progress: Progress | None, index: float, count: float) -> Progress | None:
    """The progress of part `index` of `count` equal parts."""
    if progress is None:
        return None
    return lambda done: progress((index + done) / count)


def fit_to_image(spec: GroupSpec, height: int, width: int) -> GroupSpec:
    """Reduce the patch and the group to what a corner of a small image offers."""
    size = min(spec.patch_size, height, width)
    offered = math.prod(min(spec.search_radius + 1, side - size + 1) for side in (height, width))
    patches = min(spec.group_size, offered)
    if (size, patches) == (spec.patch_size, spec.group_size):
        return spec
    ratio = shrinkage_unit(spec.rule, size, patches)
    ratio /= shrinkage_unit(spec.rule, spec.patch_size, spec.group_size)
    return replace(
        spec,
        patch_size=size,
        group_size=patches,
        reference_columns=min(spec.reference_columns, patches),
        shrinkage=tuple(ratio * c for c in spec.shrinkage),
    )


def shrinkage_unit(rule: Rule, size: int, patches: int) -> float:
    """How c must scale for the rule to cut at the same share of the noise's top singular value."""
    top = size + math.sqrt(patches)
    units = {
        "rrc": top**2 / math.sqrt(min(size**2, patches)),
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
    """Search, shrink and aggregate once over `planes` (C, H, W), and return new planes.

    `sigma` broadcasts to (C, rows, columns) and `bandwidth` to (rows, columns); both are arrays of
    the back end. Groups are found on `guide`, by default the first plane.
    """
    xp = backend.xp
    guide = planes[0] if guide is None else guide
    rows, columns = len(grid.rows), len(grid.columns)
    sigma = xp.broadcast_to(sigma, (len(planes), rows, columns))
    bandwidth = xp.broadcast_to(bandwidth, (rows, columns))
    sums = backend.accumulator(planes)
    limit = backend.band_size(planes, spec)
    top = left = 0
    while top < rows:
        bottom, right = _band_end(top, left, rows, columns, limit)
        try:
            band = Grid(grid.rows[top:bottom], grid.columns[left:right])
            band_bandwidth = xp.ascontiguousarray(bandwidth[top:bottom, left:right], xp.float32)
            band_sigma = xp.ascontiguousarray(sigma[:, top:bottom, left:right], xp.float32)
            groups = backend.search(guide, band, band_bandwidth, spec)
            backend.filter(planes, band, groups, band_sigma, spec, sums)
            del groups  # or two bands' groups would be alive at once
        except MemoryError:
            if limit <= TILE * TILE:
                raise
            limit = min(limit, (bottom - top) * (right - left)) // 2
            continue
        if progress is not None:
            progress((top * columns + (bottom - top) * right) / (rows * columns))
        top, left = (bottom, 0) if right == columns else (top, right)
    return backend.average(sums, spec)


def _band_end(top: int, left: int, rows: int, columns: int, limit: int) -> tuple[int, int]:
    """Whole rows of tiles where they fit, else part of one, so tiles always come in one order."""
    strips = limit // (TILE * columns)
    if strips and left == 0:
        return min(top + strips * TILE, rows), columns
    tiles = max(limit // (TILE * TILE), 1)
    return min(top + TILE, rows), min(left + tiles * TILE, columns)
