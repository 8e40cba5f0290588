"""`rrc_gpu.estimate_noise`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..backends.interface import Array, to_host
from ..engine.arguments import check_axes
from ..engine.arrays import cuda_device, placed
from ..engine.doubts import refuse_path
from ..engine.labelled import axis_number, is_labelled
from ..engine.lazy import is_dask, sample_lazily, shape_and_dtype
from ..noise.estimation import estimate
from ..noise.model import NoiseModel, no_noise
from ..noise.stacks import measure_stack, shared_by_series
from ..planes.axes import as_frames, channel_groups, check_rgb
from ..planes.colour import is_colour_picture
from ..planes.sampling import lines, sample_of

if TYPE_CHECKING:
    from .annotations import Axis

_MOST_FRAMES = 8
_MOST_NEIGHBOURS = 16
_LARGEST_SIDE = 4096


def estimate_noise(
    image: Any,
    *,
    channel_axis: "Axis" = None,
    stack_axis: "Axis" = None,
    rgb: bool | None = None,
) -> NoiseModel:
    """Measure an image's noise: its level, its spatial correlation and how it follows intensity.

    Parameters
    ----------
    image
        An array that `denoise` takes. The frames of a batch are taken to share one noise, which
        is measured on up to eight of them.
    channel_axis
        The axis that holds channels, if any. Unless they are RGB, each is measured by itself.
    stack_axis
        The axis of time or depth, if any. The differences between neighbouring frames then help,
        since they tell noise from texture. Up to 16 frames from the middle are read.
    rgb
        As for `denoise`.

    Returns
    -------
    NoiseModel
        Its `sigma` is in the image's units, and is 0 where no noise is found. `str` says in words
        what else was found.

    Notes
    -----
    Small networks, fitted to simulated noise, read the DCT of 8×8 blocks. At most 1024 rows
    and 1024 columns of a frame are looked at, so the cost does not grow with a large image.
    Missing, constant and clipped regions are allowed for.

    Examples
    --------
    >>> import numpy as np, rrc_gpu
    >>> frames = np.random.default_rng(0).normal(100, 5, (2, 128, 128))
    >>> model = rrc_gpu.estimate_noise(frames[0])
    >>> model.kind, round(model.sigma)
    ('white', 5)
    >>> restored = rrc_gpu.denoise(frames, noise=model)
    """
    refuse_path(image)
    check_rgb(rgb)
    if is_labelled(image):
        channel_axis = axis_number(image, channel_axis, "channel_axis")
        image, stack_axis = image.data, axis_number(image, stack_axis, "stack_axis")
    with _arranged(image, channel_axis, stack_axis) as (frames, sample):
        channels, *shape = frames.shape[-3:]
        if not frames.size:
            return no_noise(channels)
        samples = [_on_host(sample(frame)) for frame in _some_of(frames)]
        if rgb is None:
            rgb = channels == 3 and is_colour_picture(samples[0])
        if stack_axis is not None and (measured := measure_stack(_middle_of(frames), rgb=rgb)):
            return measured.model
        groups = ([sample[group] for sample in samples] for group in channel_groups(channels, rgb))
        parts = [estimate(group, tuple(shape)) for group in groups]
        return NoiseModel(tuple(shared_by_series(samples, parts)))


@contextmanager
def _arranged(image: Any, channel_axis: Any, stack_axis: Any) -> Iterator[tuple[Array, Any]]:
    """The frames where they are, and the function that samples one."""
    if is_dask(image):
        frames = as_frames(image, *check_axes(shape_and_dtype(image), channel_axis, stack_axis))
        yield frames, partial(sample_lazily, indices=list(map(lines, frames.shape[-2:])))
        return
    backend = "numpy" if cuda_device(image) is None else "auto"
    with placed(image, backend, None) as (engine, array, _):
        yield (
            as_frames(array, *check_axes(array, channel_axis, stack_axis)),
            partial(sample_of, engine.xp),
        )


def _on_host(array: Array) -> np.ndarray:
    return to_host(array.compute() if is_dask(array) else array)


def _middle_of(frames: Array) -> list[np.ndarray]:
    stack = frames[(0,) * (frames.ndim - 4)]
    most = (_MOST_NEIGHBOURS, stack.shape[1], _LARGEST_SIDE, _LARGEST_SIDE)
    starts = (max(side - n, 0) // 4 * 2 for side, n in zip(stack.shape, most, strict=True))
    return list(_on_host(stack[tuple(slice(s, s + n) for s, n in zip(starts, most, strict=True))]))


def _some_of(frames: Array) -> list[Array]:
    batch = frames.shape[:-3]
    count = math.prod(batch)
    chosen = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).astype(int)
    return [frames[tuple(map(int, np.unravel_index(number, batch)))] for number in chosen]
