"""Frames and groups of channels."""

from typing import Any

from ..backends.interface import Array


def as_frames(image: Array, channel_axis: int | None) -> Array:
    """A view of `image` as (..., C, H, W)."""
    if channel_axis is None:
        return image[..., None, :, :]
    order = [axis for axis in range(image.ndim) if axis != channel_axis]
    return image.transpose(*order[:-2], channel_axis, *order[-2:])


def channel_groups(channels: int) -> list[slice]:
    """The channels that are treated together: three are RGB, and other counts independent."""
    return [slice(0, 3)] if channels == 3 else [slice(c, c + 1) for c in range(channels)]


def channels_of(xp: Any, planes: Array, channels: tuple[int, ...]) -> Array:
    """Some of (C, H, W) planes, in rising order: a view if they lie side by side."""
    if channels[-1] - channels[0] == len(channels) - 1:
        return planes[channels[0] : channels[-1] + 1]
    return xp.stack([planes[channel] for channel in channels])
