"""Finds pixels that are not picture because nothing varies there: padding, saturation, overlays."""

from typing import Any

import numpy as np

from ..backends.interface import Array

SHORTEST_RUN = 12  # longer than a JPEG block, and than any run that noise leaves by chance
_SOLID_SHAPES = ((10, 10), (1, 96), (96, 1))


def blank_pixels(xp: Any, planes: Array, run: int = SHORTEST_RUN) -> Array:
    """Which pixels of (..., C, H, W) lie in a row or column of `run` equal ones: (..., H, W)."""
    blank = xp.zeros(planes.shape[:-3] + planes.shape[-2:], bool)
    for values, marks in ((planes, blank), (planes.swapaxes(-1, -2), blank.swapaxes(-1, -2))):
        if values.shape[-2] < run:
            continue
        equal = (values[..., 1:, :] == values[..., :-1, :]).all(axis=-3)
        starts = _starts(equal, run - 1)
        if xp is not np or starts.any():  # a device is not worth the wait
            marks |= _covered(xp, starts, run)
    return blank


def solid(xp: Any, blank: Array) -> Array:
    """The blank (H, W) pixels that lie in a square of them, or in a very long line."""
    kept = xp.zeros_like(blank)
    for height, width in _SOLID_SHAPES:
        if height <= blank.shape[0] and width <= blank.shape[1]:
            corners = _starts(_starts(blank, height).T, width)
            kept |= _covered(xp, _covered(xp, corners, width).T, height)
    return kept


def _starts(marks: Array, run: int) -> Array:
    """Where a column of `run` marks begins."""
    for step in _doublings(run):
        marks = marks[..., step:, :] & marks[..., :-step, :]
    return marks


def _covered(xp: Any, starts: Array, run: int) -> Array:
    *leading, height, width = starts.shape
    covered = xp.zeros_like(starts, shape=(*leading, height + run - 1, width))
    covered[..., :height, :] = starts
    for step in _doublings(run):
        covered[..., step:, :] |= covered[..., :-step, :].copy(order="K")
    return covered


def _doublings(length: int) -> list[int]:
    """The shifts that grow a window from 1 to `length`."""
    return [min(1 << k, length - (1 << k)) for k in range((length - 1).bit_length())]
