"""The roles of named axes. Files and stores both go by these rules."""

from ..errors import ImageFileError
from ..io.source import ImageFile, Stack
from ..operations.base import FileFacts, FilePart

_MOST_CHANNELS = 4


def stack_axis(stack: Stack) -> int | None:
    """Depth, or else time. Among unnamed axes, a short one may well hold channels."""
    shape, axes = stack
    usable = [axis for axis, size in enumerate(shape) if size > 1 and axes[axis] not in "CPSK"]
    return max(
        usable,
        key=lambda axis: (
            axes[axis] == "Z",
            axes[axis] == "T",
            min(shape[axis], _MOST_CHANNELS + 1),
            axis,
        ),
        default=None,
    )


def band_axes(stack: Stack) -> list[int]:
    """The axes of pages along which they may become one unit's channels."""
    if set(stack.axes) & set("PS"):
        return []
    return [axis for axis in range(len(stack.shape)) if axis != stack_axis(stack)]


def colour_of(axes: str, declares_rgb: bool) -> bool | None:
    """`Operation.rgb` for channels along these axes: a page's samples ("S"), or pages."""
    return (declares_rgb or None) if axes in ("S", "K") else False


def sigma_share(sigma: object, part: FilePart) -> object:
    """Of a σ that may be given for each of a file's channels."""
    if not isinstance(sigma, list):
        return sigma
    if len(sigma) != (count := part.channel_count):
        has = "one channel" if count == 1 else f"{count} channels"
        raise ImageFileError(part.path, f"--sigma has {len(sigma)} values, the image {has}")
    return [sigma[channel] for channel in part.channels]


def facts_of(image: ImageFile) -> FileFacts:
    stack, size = image.stack, (1, 1)
    if image.layouts:
        size = image.layout.height, image.layout.width
        if image.layout.sliced:
            stack = Stack((*stack.shape, image.layout.channels), stack.axes + "Q")
    extent = *depth_of(stack), *size
    return FileFacts(extent, image.voxel_size, image.optics, image.format == "jpeg")


def depth_of(stack: Stack) -> tuple[int, ...]:
    """The length of its axis, unless it has none or that is time."""
    axis = stack_axis(stack)
    return () if axis is None or stack.axes[axis] == "T" else (stack.shape[axis],)
