"""Checks that every public function shares."""

from collections.abc import Sequence
from numbers import Integral

from ..backends.interface import Array
from ..presets.recipe import check_integer, check_number

_MAX_PIXELS = 2**31 - 1  # positions are int32


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {tuple(choices)}, not {type(value).__name__}")
    if value not in choices:
        raise ValueError(f"{name} must be one of {tuple(choices)}, not {value!r}")


def check_run_options(strength: object, workers: object, progress: object) -> None:
    check_number("strength", strength)
    if workers is not None:
        check_integer("workers", workers, 1)
    if progress is not None and not callable(progress):
        raise TypeError("progress must be a function of the fraction done, or None")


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
    image: Array, channel_axis: object, stack_axis: object
) -> tuple[int | None, int | None]:
    """As `check_image`, for an image that may be a stack."""
    if stack_axis is None:
        return check_image(image, channel_axis), None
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
