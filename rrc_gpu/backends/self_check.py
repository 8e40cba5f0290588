"""A quick comparison of every step of a back end with NumPy's."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .driver import grid_axis, run_pass
from .interface import Backend, GroupSpec, to_host
from .reference import NumpyBackend

_SIGMA = 20.0
_TOLERANCE = 0.2  # grey levels: far above rounding, and a hundredth of the noise
# More patches than pixels, and fewer. Between them they take both sizes of a GPU's blocks.
_SPECS = (
    GroupSpec(6, 72, 9, (5.0, 8.0), reference_columns=4, reference_gain=1.2),
    GroupSpec(5, 18, 4, (1.0, 1.0), reference_columns=18, centred=False, kaiser_beta=0.0),
)
_STACK_SPEC = GroupSpec(4, 16, 2, (2.0,), 4, patch_depth=2, frame_radius=2, tracking_radius=1)


def disagreement(backend: Backend) -> str | None:
    """The first step in which `backend` differs from NumPy, or None."""
    for (step, found), (_, expected) in zip(_steps(backend), _steps(NumpyBackend()), strict=True):
        error = np.abs(to_host(found) - expected).max()
        if not error <= _TOLERANCE:
            return f"{step} differs from NumPy by {error:.3g}"
    return None


def _steps(backend: Backend) -> Iterator[tuple[str, Any]]:
    upload = backend.xp.asarray
    generator = np.random.default_rng(0)
    y, x = np.mgrid[:16, :16]
    scene = 60 * np.sin(x / 2 + y / 5) + 50 * (y > x)
    # Whole numbers make every distance exact, so rounding cannot change a group.
    image = np.rint(scene + _SIGMA * generator.standard_normal((2, 16, 16))).astype(np.float32)
    planes, sigma = upload(image), upload(np.full((), _SIGMA, np.float32))
    for spec in _SPECS:
        axis = grid_axis(16, spec.patch_size, spec.patch_size)
        grid = backend.grid(axis, axis)
        step = f"a pass with {spec.patch_size}×{spec.patch_size} patches"
        yield step, run_pass(backend, planes, grid, sigma, 40 * sigma, spec)
    yield "the residual power", backend.residual_power(planes, 0.9 * planes, grid, 5)
    levels = upload(generator.integers(-2, 3, (2, 2, 8, 8)).astype(np.int16))
    table = upload(generator.integers(1, 60, (8, 8)).astype(np.float32))
    for soft in (False, True):
        yield "the projection", backend.project(planes[0], levels, table, 0.3, 0.45, soft)
    pan = np.stack([scene[:8, t : t + 8] for t in range(4)])[None]
    stack = upload(np.rint(pan + _SIGMA * generator.standard_normal(pan.shape)).astype(np.float32))
    axis = grid_axis(8, 4, 4)
    grid = backend.grid(axis, axis, grid_axis(4, 2, 2))
    yield "a pass over a stack", run_pass(backend, stack, grid, sigma, 40 * sigma, _STACK_SPEC)
    yield "the residual power of a stack", backend.residual_power(stack, 0.9 * stack, grid, 4, 2)
