"""Takes a caller's array, or a piece of one, to a back end and through an operation."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np

from ..backends import select_backend
from ..backends.driver import Progress
from ..backends.interface import Array, Backend
from ..backends.reference import NumpyBackend
from ..denoising.shots import Source
from ..denoising.transforms import Site
from ..frozen import frozen
from ..operations.base import Operation, Shape
from ..planes.axes import as_frames
from ..presets.recipe import check_integer
from .arguments import check_image, settle_axes
from .arrays import GiveBack, as_backend_array, cuda_device, placed
from .doubts import warn_of_gradients, warn_of_unnamed_colour
from .dtypes import settle_dtype, working_dtype
from .frames import Planned, measure, restore, restore_frames, with_colour_settled
from .self_check import checks_for
from .sigma import settle_sigma, warn_of_unit_mix_up


@frozen
class Running:
    """How an operation is to run."""

    backend: str | Backend = "auto"
    workers: int | None = None
    progress: Progress | None = None
    dtype: Any = None

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_integer("workers", self.workers, 1)
        if self.progress is not None and not callable(self.progress):
            raise TypeError("progress must be a function of the fraction done, or None")


@contextmanager
def _opened(
    operation: Operation, image: Any, blind: bool, joined: bool, running: Running
) -> Iterator[tuple[Site, Array, np.dtype, GiveBack]]:
    """With the dtype in which the result is computed."""
    target, checks = settle_dtype(running.dtype, image), checks_for(operation, blind, joined)
    with placed(image, running.backend, running.workers, target, checks) as (engine, array, back):
        is_float = "float" in str(target.numpy if target else getattr(image, "dtype", array.dtype))
        yield Site(engine, rounds=not is_float), array, working_dtype(array.dtype, target), back


def restore_array(
    operation: Operation,
    image: Any,
    sigma: Any,
    axes: tuple[Any, Any],
    running: Running,
    reported: bool = False,
    name: str = "image",
) -> tuple[Any, list[Any]]:
    """`axes` are those of the channels and of the stack. See `restore_frames`."""
    joined = operation.joins_frames and (axes[1] is not None or operation.needs_stack)
    with _opened(operation, image, sigma is None, joined, running) as (site, array, dtype, back):
        axes = settle_axes(operation, array, *axes, name)
        warn_of_gradients(image)
        if axes == (None, None) and operation.reads_colour:
            warn_of_unnamed_colour(site.xp, array)
        result = site.xp.empty(array.shape, dtype)
        frames, outputs = as_frames(array, *axes), as_frames(result, *axes)
        given = None if sigma is None else settle_sigma(site.xp, sigma, array.shape, *axes)
        if given is not None and array.size and cuda_device(image) is None:  # or it would wait
            first = (0,) * (frames.ndim - 3)
            warn_of_unit_mix_up(frames[first], given[first])
        found = restore_frames(
            operation, site, frames, given, outputs, joined, running.progress, reported
        )
        if running.progress is not None:
            running.progress(1.0)
        return back(result), found


def measure_sample(operation: Operation, shape: Shape, sample: Any, sigma: Any = None) -> Planned:
    """From what is `sampled` of a unit, on the host."""
    sample = as_backend_array(np, sample)
    site = Site(NumpyBackend(), is_sample=True)
    return measure(operation, site, sample, _sigma_for(np, sigma, sample.shape), shape)


def restore_piece(
    planned: Planned, running: Running, origin: tuple[int, int], piece: Any, sigma: Any = None
) -> tuple[Any, Iterable[Any]]:
    """A ([T], C, h, w) piece of a unit, and what was found in it."""
    work = planned.operation, piece, sigma is None, piece.ndim == 4, running
    with _opened(*work) as (site, pixels, dtype, give_back):
        result, given = site.xp.empty(pixels.shape, dtype), _sigma_for(site.xp, sigma, pixels.shape)
        site = site._replace(origin=origin)
        found = restore(planned, site, pixels, given, result, running.progress)
        return give_back(result), found


def _sigma_for(xp: Any, sigma: Any, shape: Shape) -> Array | None:
    stack_axis = 0 if len(shape) == 4 else None
    return None if sigma is None else settle_sigma(xp, sigma, shape, len(shape) - 3, stack_axis)


def restore_stream(
    operation: Operation, frames: Iterable[Any], sigma: Any, channel_axis: Any, running: Running
) -> Iterator[tuple[Any, Any]]:
    """Yield each frame of a stack on the host with what was found. `progress` counts frames."""
    frames, checks = iter(frames), checks_for(operation, sigma is None, True)
    engine = select_backend(running.backend, running.workers, checks)
    if (first := next(frames, None)) is None:
        return
    target, waiting = settle_dtype(running.dtype, first), deque[GiveBack]()
    axis = check_image(first, channel_axis)
    operation.check(as_frames(first, axis).shape, True)
    given = None if sigma is None else settle_sigma(engine.xp, sigma, first.shape, axis)

    def source(frame: Any) -> Source:
        with placed(frame, engine, running.workers, target) as (_, array, give_back):
            waiting.append(give_back)
            return Source(as_frames(array, axis), given)

    start = source(first)
    if given is not None:
        warn_of_unit_mix_up(start.pixels, given)
    site = Site(engine, rounds=(target.numpy if target else first.dtype).kind != "f")
    results = with_colour_settled(operation, site, start.pixels).restore_stream(
        site,
        chain([start], map(source, frames)),
        lambda pixels: working_dtype(pixels.dtype, target),
        running.progress,
    )
    for result, found in results:
        result = result[0] if axis is None else engine.xp.moveaxis(result, 0, axis)
        yield waiting.popleft()(engine.xp.ascontiguousarray(result)), found
