"""Finds pixels that are not picture because nothing varies there: padding, saturation, overlays."""

from typing import Any

import numpy as np

from ..backends.interface import Array

SHORTEST_RUN = 12  # longer than a JPEG block, and than any run that noise leaves by chance


def blank_pixels(xp: Any, planes: Array, run: int = SHORTEST_RUN) -> Array:
    """Which pixels of (..., C, H, W) lie in a row or column of `run` equal ones: (..., H, W)."""
    blank = xp.zeros(planes.shape[:-3] + planes.shape[-2:], bool)
    for values, marks in ((planes, blank), (planes.swapaxes(-1, -2), blank.swapaxes(-1, -2))):
        if values.shape[-2] < run:
            continue
        starts = (values[..., 1:, :] == values[..., :-1, :]).all(axis=-3)
        for step in _doublings(run - 1):
            starts = starts[..., step:, :] & starts[..., :-step, :]
        if xp is np and not starts.any():  # a device is not worth the wait
            continue
        covered = xp.zeros_like(marks)
        covered[..., : starts.shape[-2], :] = starts
        for step in _doublings(run):
            covered[..., step:, :] |= covered[..., :-step, :].copy(order="K")
        marks |= covered
    return blank


def _doublings(length: int) -> list[int]:
    """The shifts that grow a window from 1 to `length`."""
    return [min(1 << k, length - (1 << k)) for k in range((length - 1).bit_length())]
