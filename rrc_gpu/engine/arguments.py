"""Checks that every public function shares."""

from numbers import Integral

from ..backends.interface import Array
from ..operations.base import Operation
from ..planes.axes import as_frames

_MAX_PIXELS = 2**31 - 1  # positions are int32


def settle_axes(
    operation: Operation,
    image: Array,
    channel_axis: object,
    stack_axis: object,
    name: str = "image",
) -> tuple[int | None, int | None]:
    """As `check_axes`. A stack that the operation needs is the last axis before the rows."""
    channels, stack = check_axes(image, channel_axis, stack_axis, name)
    others = [axis for axis in range(image.ndim) if axis != channels]
    if operation.joins_frames and operation.needs_stack and stack is None and len(others) > 2:
        stack = others[-3]
    operation.check(as_frames(image, channels, stack).shape, stack is not None)
    return channels, stack


def check_image(image: Array, channel_axis: object, name: str = "image") -> int | None:
    """Check the dtype and the axes, and return `channel_axis` counted from the front."""
    if image.dtype.kind not in "buif":
        raise TypeError(f"{name} must hold real numbers, not {image.dtype}")
    shape = tuple(image.shape)
    axis = None
    if channel_axis is None:
        if len(shape) < 2:
            raise ValueError(f"{name} must have at least two axes, but its shape is {shape}")
        if len(shape) > 2 and shape[-1] <= 4 < shape[-2]:
            raise ValueError(
                f"{name} has shape {shape}, whose last axis looks like channels: pass "
                "channel_axis=-1 (for a batch of narrow images, add a channel axis of length 1)"
            )
    elif isinstance(channel_axis, bool) or not isinstance(channel_axis, Integral):
        raise TypeError(f"channel_axis must be an integer or None, not {channel_axis!r}")
    elif len(shape) < 3:
        raise ValueError(f"channel_axis needs three axes or more, but {name} has shape {shape}")
    elif not -len(shape) <= int(channel_axis) < len(shape):
        raise ValueError(f"channel_axis {channel_axis} is out of range for shape {shape}")
    else:
        axis = int(channel_axis) % len(shape)
    height, width = [side for i, side in enumerate(shape) if i != axis][-2:]
    if height * width > _MAX_PIXELS:
        raise ValueError(f"{name} has over 2³¹ pixels in one frame: pass it as a Dask array")
    return axis


def check_axes(
    image: Array, channel_axis: object, stack_axis: object, name: str = "image"
) -> tuple[int | None, int | None]:
    """As `check_image`, for an image that may be a stack."""
    if stack_axis is None:
        return check_image(image, channel_axis, name), None
    shape, least = tuple(image.shape), 3 + (channel_axis is not None)
    if isinstance(stack_axis, bool) or not isinstance(stack_axis, Integral):
        raise TypeError(f"stack_axis must be an integer or None, not {stack_axis!r}")
    if len(shape) < least:
        raise ValueError(f"stack_axis needs {least} axes or more, but image has shape {shape}")
    if not -len(shape) <= int(stack_axis) < len(shape):
        raise ValueError(f"stack_axis {stack_axis} is out of range for shape {shape}")
    stack = int(stack_axis) % len(shape)
    if channel_axis is None and stack == len(shape) - 1:  # a short last axis is then no mistake
        return check_image(image.transpose(stack, *range(stack)), None), stack
    channel = check_image(image, channel_axis)
    if channel == stack:
        raise ValueError(f"stack_axis and channel_axis both name axis {stack}")
    return channel, stack
