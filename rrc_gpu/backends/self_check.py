"""Quick comparisons of the steps of a back end with NumPy's.

Inputs are made on the host, since a GPU would compile a kernel for each operation.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from .driver import grid_axis, run_pass
from .interface import Backend, Grid, Groups, GroupSpec, MergeSpec, to_host
from .reference import NumpyBackend
from .resampling import cubic, enlarge

Steps = Iterator[tuple[str, Any]]

PATCH_SIZE = 4
"""A GPU compiles a search for each size. The default preset nearly always needs this one."""
_SIDE = 16
_SIGMA = 20.0
_TOLERANCE = 0.2  # grey levels: far above rounding, and a hundredth of the noise
# More patches than pixels, and fewer. Between them they take both sizes of a GPU's search.
_SPECS = (
    GroupSpec(PATCH_SIZE, 72, 9, (5.0,), reference_columns=4, reference_gain=1.2),
    GroupSpec(PATCH_SIZE, 12, 4, (1.0, 1.5), reference_columns=12, centred=False, kaiser_beta=0.0),
)
_LARGE_SPEC = GroupSpec(6, 72, 9, (5.0,), reference_columns=4, reference_gain=1.2)  # several warps
_STACK_SPEC = GroupSpec(4, 16, 2, (2.0,), 4, patch_depth=2, frame_radius=2, tracking_radius=1)


def disagreement(backend: Backend) -> str | None:
    """The first step in which `backend` differs from NumPy, or None."""
    return (
        image_disagreement(backend)
        or projection_disagreement(backend)
        or stack_disagreement(backend)
    )


def _first_difference(steps: Callable[[Backend], Steps], backend: Backend) -> str | None:
    for (step, found), (_, expected) in zip(steps(backend), steps(NumpyBackend()), strict=True):
        error = np.abs(to_host(found) - expected).max()
        if not error <= _TOLERANCE:
            return f"{step} differs from NumPy by {error:.3g}"
    return None


def _noisy_pan(frames: int, side: int) -> np.ndarray:
    t, y, x = np.ogrid[:frames, :side, :side]
    scene = 60 * np.sin((x + t) / 2 + y / 5) + 50 * (y > x + t)
    # Whole numbers make every distance exact, so rounding cannot change a group.
    return np.rint(np.random.default_rng(0).normal(scene, _SIGMA)).astype(np.float32)


def _noise(backend: Backend, *shape: int) -> tuple[Any, Any]:
    """σ for (planes, *grid), and the bandwidth."""
    sigma = np.full(shape, _SIGMA, np.float32)
    return backend.xp.asarray(sigma), backend.xp.asarray(40 * sigma[0])


def _image_steps(backend: Backend) -> Steps:
    upload, image = backend.xp.asarray, _noisy_pan(2, _SIDE)
    planes, axis = upload(image), grid_axis(_SIDE, PATCH_SIZE, PATCH_SIZE)
    grid = backend.grid(axis, axis)
    for spec in _SPECS:
        count = len(spec.shrinkage)
        result = run_pass(backend, planes[:count], grid, *_noise(backend, count, *grid.shape), spec)
        yield f"a pass with {spec.group_size} patches", result
    yield "the filter of large groups", _filtered_large_groups(backend, image[:1])
    yield "the residual power", backend.residual_power(planes, upload(0.9 * image), grid, 4)
    coarse, fine = backend.halve(upload(0.1 * image + 3)), upload(0.1 * image)
    backend.merge(fine, coarse, _noise(backend, 1, 1, 1)[0], MergeSpec(0.1, 0.1, 0.2))
    yield "the pyramid", fine
    yield "resampling", enlarge(backend, planes, (2, 3), cubic)


def _filtered_large_groups(backend: Backend, image: np.ndarray) -> Any:
    """The groups are found on the host, which spares a GPU another size of search."""
    host, upload, spec = NumpyBackend(), backend.xp.asarray, _LARGE_SPEC
    axis = grid_axis(_SIDE, spec.patch_size, spec.patch_size)
    sigma, bandwidth = _noise(host, 1, len(axis), len(axis))
    groups = Groups(*map(upload, host.search(image[0], Grid(axis, axis), bandwidth, spec)))
    planes = upload(image)
    sums = backend.accumulator(planes)
    backend.filter(planes, backend.grid(axis, axis), groups, upload(sigma), spec, sums)
    return backend.average(sums, spec)


def _projection_steps(backend: Backend) -> Steps:
    upload, generator = backend.xp.asarray, np.random.default_rng(0)
    plane = upload(_noisy_pan(1, _SIDE)[0])
    levels = upload(generator.integers(-2, 3, (2, 2, 8, 8)).astype(np.int16))
    table = upload(generator.integers(1, 60, (8, 8)).astype(np.float32))
    for soft in (False, True):
        yield "the projection", backend.project(plane, levels, table, 0.3, 0.45, soft)


def _stack_steps(backend: Backend) -> Steps:
    upload, pan, axis = backend.xp.asarray, _noisy_pan(4, 8)[None], grid_axis(8, 4, 4)
    stack, grid = upload(pan), backend.grid(axis, axis, grid_axis(4, 2, 2))
    noise = _noise(backend, 1, *grid.shape)
    yield "a pass over a stack", run_pass(backend, stack, grid, *noise, _STACK_SPEC)
    power = backend.residual_power(stack, upload(0.9 * pan), grid, 4, 2)
    yield "the residual power of a stack", power


image_disagreement = partial(_first_difference, _image_steps)
projection_disagreement = partial(_first_difference, _projection_steps)
stack_disagreement = partial(_first_difference, _stack_steps)
