"""Lays a recipe's pass, or one of the paper's, over an image."""

from functools import lru_cache

import numpy as np

from ..backends.driver import dense_ended_axis, fit_to_image, grid_axis
from ..backends.interface import Array, Backend, Grid, GroupSpec, Rule
from ..presets.recipe import Pass

# In quarters of the stride, so that successive passes centre on different pixels.
_GRID_SHIFTS = ((0, 0), (2, 2), (0, 2), (2, 0), (1, 1), (3, 3))
_TURNS = 4
PAPER_RADIUS = 25
_PAPER_STRIDE = 4
PAPER_BANDWIDTH = 40.0
PAPER_FEEDBACK = 0.1


def lay_pass(
    backend: Backend,
    shape: tuple[int, ...],
    step: Pass,
    index: int,
    *,
    plane_factors: tuple[float, ...] = (1.0,),
    kaiser_beta: float = 2.0,
    rule: Rule = "rrc",
    origin: tuple[int, int] = (0, 0),
    batch: bool = False,
) -> tuple[list[Grid], GroupSpec]:
    """The references and the groups of pass number `index` on planes (C, [T], H, W).

    An image has one grid. A stack whose frames are joined has several, which take turns. A piece
    of a larger image gives its `origin` there, and so gets the same references. The frames of a
    `batch` each get an image's.
    """
    grids, spec = _laid(shape, step, index, plane_factors, kaiser_beta, rule, origin, batch)
    return [backend.grid(*grid) for grid in grids], spec


@lru_cache(maxsize=64)
def _laid(
    shape: tuple[int, ...],
    step: Pass,
    index: int,
    plane_factors: tuple[float, ...],
    kaiser_beta: float,
    rule: Rule,
    origin: tuple[int, int],
    batch: bool,
) -> tuple[list[Grid], GroupSpec]:
    spec = GroupSpec(
        step.patch_size,
        step.group_size,
        step.search_radius,
        shrinkage=tuple(step.shrinkage * factor for factor in plane_factors),
        reference_columns=min(step.reference_columns or step.group_size, step.group_size),
        reference_gain=step.reference_gain,
        kaiser_beta=kaiser_beta,
        rule=rule,
        patch_depth=step.patch_depth,
        frame_radius=step.frame_radius,
        tracking_radius=step.tracking_radius,
        nearness=step.nearness,
    )
    spec = fit_to_image(spec, *shape[-2:], *(() if batch else shape[1:-2]))

    def grid(turn: int, frames: np.ndarray | None) -> Grid:
        shifts = _GRID_SHIFTS[(index + turn) % len(_GRID_SHIFTS)]
        rows, columns = (
            grid_axis(side, spec.patch_size, step.stride, quarters * step.stride // 4 - start)
            for side, quarters, start in zip(shape[-2:], shifts, origin, strict=True)
        )
        return Grid(rows, columns, frames)

    if len(shape) < 4:
        return [grid(0, None)], spec
    if batch:
        return [grid(0, np.arange(shape[1], dtype=np.int32))], spec
    frames = grid_axis(shape[1], spec.patch_depth, step.frame_stride, index)
    turns = min(_TURNS, len(frames)) if spec.frame_radius else 1
    return [grid(turn, frames[turn::turns].copy()) for turn in range(turns)], spec


def lay_paper_pass(
    backend: Backend,
    shape: tuple[int, ...],
    patch_size: int,
    group_size: int,
    shrinkage: tuple[float, ...],
) -> tuple[Grid, GroupSpec]:
    """The paper's pass: no centring, the whole reference matrix, uniform aggregation."""
    spec = GroupSpec(
        patch_size,
        group_size,
        PAPER_RADIUS,
        shrinkage,
        reference_columns=group_size,
        centred=False,
        kaiser_beta=0.0,
    )
    spec = fit_to_image(spec, *shape[-2:])
    rows, columns = (dense_ended_axis(side, spec.patch_size, _PAPER_STRIDE) for side in shape[-2:])
    return backend.grid(rows, columns), spec


def relative_change(backend: Backend, new: Array, old: Array) -> float:
    """The paper's stop test, ‖|new| − |old|‖ / ‖old‖."""
    xp = backend.xp
    change = mean_square(backend, xp.abs(new) - xp.abs(old))
    return (change / max(mean_square(backend, old), 1e-30)) ** 0.5


def mean_square(backend: Backend, values: Array) -> float:
    """This waits for the device."""
    return float(backend.xp.square(values).mean(dtype="float64"))
