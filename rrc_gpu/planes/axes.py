"""Frames and groups of channels."""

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
