"""Frames and groups of channels."""

from typing import Any

import numpy as np

from ..backends.interface import Array


def as_frames(image: Array, channel_axis: int | None, stack_axis: int | None = None) -> Array:
    """A view of `image` as (..., C, H, W), or as (..., T, C, H, W) for a stack."""
    if channel_axis is None and stack_axis is None:
        return image[..., None, :, :]
    frames = image.transpose(frame_order(image.ndim, channel_axis, stack_axis))
    return frames[..., None, :, :] if channel_axis is None else frames


def frame_order(axes: int, channel_axis: int | None, stack_axis: int | None) -> tuple[int, ...]:
    named = [axis for axis in (stack_axis, channel_axis) if axis is not None]
    others = [axis for axis in range(axes) if axis not in named]
    return (*others[:-2], *named, *others[-2:])


def check_rgb(rgb: object) -> None:
    if not (rgb is None or isinstance(rgb, bool | np.bool_)):
        raise TypeError(f"rgb must be True, False or None, not {rgb!r}")


def channel_groups(channels: int, rgb: bool | None = True) -> list[slice]:
    """The channels that share a model of the noise: three of `rgb`, or else each by itself."""
    return [slice(0, 3)] if channels == 3 and rgb else [slice(c, c + 1) for c in range(channels)]


def channels_of(xp: Any, planes: Array, channels: tuple[int, ...]) -> Array:
    """Some of (C, H, W) planes, in rising order: a view if they lie side by side."""
    if channels[-1] - channels[0] == len(channels) - 1:
        return planes[channels[0] : channels[-1] + 1]
    return xp.stack([planes[channel] for channel in channels])
