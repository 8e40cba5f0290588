"""Speaks up where a call can be read in two ways, or will not do what its caller may expect."""

import sys
from os import PathLike
from typing import Any

import numpy as np

from ..backends.interface import Array, to_host
from ..errors import warn
from ..planes.colour import shows_one_scene_in_colour
from ..planes.sampling import sample_of
from .dtypes import is_array_of


def refuse_path(image: object) -> None:
    if isinstance(image, str | PathLike):
        raise TypeError(
            f"image must be an array, not a path: load it with np.asarray(PIL.Image.open("
            f"{str(image)!r})) or tifffile.imread, or use the rrc-gpu command, which reads files"
        )


def warn_of_gradients(image: Any) -> None:
    is_traced = is_array_of(image, "torch", "Tensor") and getattr(image, "requires_grad", False)
    if is_traced and sys.modules["torch"].is_grad_enabled():
        warn("the tensor requires gradients, but none flow through rrc_gpu: pass tensor.detach()")


def warn_of_ambiguous_sigma(sigma: Any, shape: tuple[int, ...], channel_axis: int | None) -> None:
    """A row of numbers goes to the channels, or else along the last axis."""
    given: tuple[int, ...] = (
        (len(sigma),) if isinstance(sigma, list | tuple) else getattr(sigma, "shape", ())
    )
    if len(given) != 1 or given[0] < 2 or (isinstance(sigma, list | tuple) and np.ndim(sigma[0])):
        return
    frames = [side for axis, side in enumerate(shape) if axis != channel_axis][:-2]
    if given[0] not in frames:
        return
    by_channel = channel_axis is not None and shape[channel_axis] == given[0]
    if by_channel or shape[-1] == given[0]:
        axis = next(n for n, side in enumerate(shape) if side == given[0] and n != channel_axis)
        wanted = tuple(side if n == axis else 1 for n, side in enumerate(shape))
        warn(
            f"sigma has {given[0]} values, taken as one per {'channel' if by_channel else 'column'}"
            f", but the frames number {given[0]} too: give it all {len(shape)} axes, as in "
            f"{wanted} for one per frame"
        )


def warn_of_unnamed_colour(xp: Any, image: Array) -> None:
    """For an image with neither `channel_axis` nor `stack_axis`."""
    if image.ndim < 3 or image.shape[-3] != 3 or not image.size:
        return
    if shows_one_scene_in_colour(to_host(sample_of(xp, image[(0,) * (image.ndim - 3)]))):
        warn(
            f"shape {tuple(image.shape)} looks like colour, but is taken as grey pictures, which "
            "is about 2 dB worse: pass channel_axis=-3, or stack_axis=-3 for frames"
        )
