"""Finds pixels that are not picture because nothing varies there: padding, saturation, overlays."""

from functools import reduce
from typing import Any

import numpy as np

from ..backends.formulas import compute
from ..backends.interface import Array, Backend, Formula

SHORTEST_RUN = 12  # longer than a JPEG block, and than any run that noise leaves by chance
_SOLID_SHAPES = ((10, 10), (1, 96), (96, 1))


def blank_pixels(backend: Backend, planes: Array, run: int = SHORTEST_RUN) -> Array:
    """Which pixels of ([T], C, H, W) lie in a row or column of `run` equal ones: ([T], H, W)."""
    xp, natively = backend.xp, getattr(backend, "blank_pixels", None)
    if natively and (blank := natively(planes, run)) is not None:
        return blank
    blank = xp.zeros(planes.shape[:-3] + planes.shape[-2:], bool)
    if xp is np:
        planes = np.ascontiguousarray(planes)
    for axis in (-2, -1):
        if planes.shape[axis] < run:
            continue
        equal = _with_next(backend, planes, axis, 1, lambda xp, a, b: xp.equal(a, b))
        channels = (equal[..., channel, :, :] for channel in range(planes.shape[-3]))
        equal = reduce(lambda a, b: compute(backend, _both, a, b, out=a), channels)
        starts = _starts(backend, equal, axis, run - 1)
        if xp is not np or starts.any():  # a device is not worth the wait
            compute(backend, _either, blank, _covered(backend, starts, axis, run), out=blank)
    return blank


def solid(backend: Backend, blank: Array) -> Array:
    """The blank (H, W) pixels that lie in a square of them, or in a very long line."""
    kept = backend.xp.zeros(blank.shape, bool)
    for height, width in _SOLID_SHAPES:
        window = _window(backend, blank, height, width) if backend.xp is np else ...
        marks, own = blank[window], kept[window]
        if height <= marks.shape[0] and width <= marks.shape[1]:
            corners = _corners(backend, marks, height, width)
            area = _covered(backend, _covered(backend, corners, -1, width), -2, height)
            compute(backend, _either, own, area, out=own)
    return kept


def _corners(backend: Backend, marks: Array, height: int, width: int) -> Array:
    return _starts(backend, _starts(backend, marks, -2, height), -1, width)


def _window(backend: Backend, marks: np.ndarray, height: int, width: int) -> tuple[slice, slice]:
    """What holds every such rectangle of marks, which shows on a coarse lattice too."""
    down, across = max(height // 3, 1), max(width // 3, 1)
    lattice = np.ascontiguousarray(marks[::down, ::across])
    corners = _corners(backend, lattice, height // down, width // across)

    def span(is_met: np.ndarray, step: int, side: int) -> slice:
        met = np.flatnonzero(is_met) * step
        return slice(max(met[0] - step, 0), met[-1] + side) if len(met) else slice(0)

    return span(corners.any(axis=1), down, height), span(corners.any(axis=0), across, width)


def _both(_: Any, first: Array, second: Array) -> Array:
    return first & second


def _either(_: Any, first: Array, second: Array) -> Array:
    return first | second


def _part(values: Array, axis: int, start: int | None, stop: int | None) -> Array:
    return values[..., start:stop] if axis == -1 else values[..., start:stop, :]


def _with_next(backend: Backend, values: Array, axis: int, step: int, test: Formula) -> Array:
    """The `test` of each value and the one `step` further on."""
    own, following = _part(values, axis, None, -step), _part(values, axis, step, None)
    if backend.xp is np and values.dtype == bool:  # bytes need no strips
        return test(np, own, following)
    return compute(backend, test, own, following, out=backend.xp.empty(own.shape, bool))


def _starts(backend: Backend, marks: Array, axis: int, run: int) -> Array:
    """Where a `run` of marks begins."""
    for step in _doublings(run):
        marks = _with_next(backend, marks, axis, step, _both)
    return marks


def _covered(backend: Backend, starts: Array, axis: int, run: int) -> Array:
    if run == 1:
        return starts
    shape = list(starts.shape)
    shape[axis] += 2 * (run - 1)
    marks = backend.xp.zeros(shape, bool)
    compute(backend, _both, starts, starts, out=_part(marks, axis, run - 1, 1 - run))
    for step in _doublings(run):
        marks = _with_next(backend, marks, axis, step, _either)
    return marks


def _doublings(length: int) -> list[int]:
    """The shifts that grow a window from 1 to `length`."""
    return [min(1 << k, length - (1 << k)) for k in range((length - 1).bit_length())]
