"""Smooths the steps that coarse block means leave in skies and faces.

At the edge of a terrace the truth lies at the very end of a mean's interval, where the passes'
narrower constraint never goes.
"""

from typing import Any

from ..backends.interface import BLOCK, Array, Backend
from ..backends.resampling import blur, enlarge, linear, reduce
from .blocks import extended, split_blocks
from .picture import Component

_LEAST_STEP = 1.0  # of a block's mean, in grey levels: rounding hides a smaller one
_MOST_LEVELS = 2  # among a flat block's neighbours
_ROUNDS = 30
_AREA_BLURS = 6  # a few flat blocks amid detail are no terrace, and the passes know them better
_MOST_SHARE = 0.8


def has_terraces(component: Component) -> bool:
    return bool(component.table[0, 0] / BLOCK > _LEAST_STEP)


def flat_blocks(xp: Any, component: Component) -> Array:
    """1 where a block coded only its mean, which is near those of its neighbours. Else 0."""
    means = component.levels[..., 0, 0]
    rows, columns = means.shape
    padded = extended(xp, means, rows + 2, columns + 2, 1, 1)
    around = xp.stack([padded[y : y + rows, x : x + columns] for y in range(3) for x in range(3)])
    gentle = around.max(axis=0) - around.min(axis=0) <= _MOST_LEVELS
    return (gentle & ((component.levels != 0).sum(axis=(2, 3)) == (means != 0))).astype(xp.float32)


def under_flat_luminance(backend: Backend, luminance: Component, chroma: Component) -> Array:
    """Chroma is often coded flat under detail, and then is not smooth."""
    xp = backend.xp
    (rows, columns), (down, across) = chroma.levels.shape[:2], chroma.factors
    flat = extended(xp, flat_blocks(xp, luminance), rows * down, columns * across)
    return reduce(backend, flat, chroma.factors) > 0.99


def smooth_terraces(backend: Backend, component: Component, plane: Array, flat: Array) -> Array:
    """`plane` with its `flat` blocks as smooth as the intervals of their means allow."""
    xp, step = backend.xp, float(component.table[0, 0]) / BLOCK
    centres = component.levels[..., 0, 0].astype(xp.float32) * step
    if component.surplus is not None:
        centres += split_blocks(component.surplus).mean(axis=(2, 3))
    means = split_blocks(plane).mean(axis=(2, 3))
    low, high = (xp.where(flat > 0, centres + end * step, means) for end in (-0.5, 0.5))
    for _ in range(_ROUNDS):
        means = xp.clip(blur(backend, means), low, high)
    area = xp.ceil(flat)
    for _ in range(_AREA_BLURS):
        area = blur(backend, area)
    share = _MOST_SHARE * flat * xp.square(xp.square(area))
    smooth, share = (enlarge(backend, each, (BLOCK, BLOCK), linear) for each in (means, share))
    return component.project(backend, plane + share * (smooth - plane), 0.5, 0.5, False)
