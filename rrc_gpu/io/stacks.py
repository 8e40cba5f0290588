"""Which of a file's frames follow one another in depth or time."""

import math
from bisect import bisect_right
from collections.abc import Hashable
from typing import NamedTuple

from .formats.shared.raw_arrays import ArrayFile
from .page_model import Frame, Layout
from .source import ImageFile

_MOST_CHANNELS = 4


class Place(NamedTuple):
    run: Hashable
    """Shared by consecutive, equal pages that hold whole stacks."""
    lane: Hashable
    """Tells apart the stacks that are interleaved within a run."""
    position: int
    """Along the stack's axis."""

    @property
    def stack(self) -> Hashable:
        return self.run, self.lane


class _Part(NamedTuple):
    """An array's pages. Stacks do not run from one into the next."""

    first: int
    length: int
    stride: int


class Stacking:
    def __init__(self, image: ImageFile) -> None:
        self._is_planar = len(image.planes) > 1
        self._slices = image.layout.channels if image.layout.sliced else 1
        stacks = [a.stack for a in image.arrays] if isinstance(image, ArrayFile) else [image.stack]
        self._parts, first = [], 0
        for shape, axes in stacks:
            if self._slices > 1:
                shape, axes = (*shape, self._slices), axes + "Q"
            axis = _stack_axis(shape, axes)
            steps = (1, 1) if axis is None else (shape[axis], math.prod(shape[axis + 1 :]))
            self._parts.append(_Part(first, *steps))
            first += math.prod(shape)
        self.length = max(part.length for part in self._parts)
        """The frames of the longest stack. 1 if the file holds none."""
        self.stride = max(part.stride for part in self._parts)
        """The most pages, or slices of pages, from one frame of a stack to the next."""

    def place(self, frame: Frame) -> Place:
        number, band = frame.page_number, frame.part if isinstance(frame.part, int) else 0
        if self._slices > 1:
            number, band = number * self._slices + band, 0
        part = self._parts[bisect_right(self._parts, number, key=lambda part: part.first) - 1]
        step, turn = divmod(number - part.first, part.stride)
        block, position = divmod(step, part.length)
        kind = None if self._is_planar else _kind(frame.page.layout)
        return Place((part.first, block, kind), (turn, band), position)


def why_pages_differ(image: ImageFile) -> str | None:
    """How the pages differ, if that keeps them from being one stack. Bilevel ones do not count."""
    if len(image.planes) > 1 or isinstance(image, ArrayFile):  # each is a stack of its own
        return None
    kinds = list(dict.fromkeys(_kind(each) for each in image.layouts if each.maximum != 1))
    return f"its frames differ in size or type ({kinds[0]}, {kinds[1]})" if kinds[1:] else None


def _kind(layout: Layout) -> str:
    colour = f"{layout.channels}-band" if layout.colour == "channels" else layout.colour
    depth = "bilevel" if layout.maximum == 1 else layout.dtype.name
    return f"{layout.width}×{layout.height} {colour} {depth}"


def _stack_axis(shape: tuple[int, ...], axes: str) -> int | None:
    """Depth, or else time. Among unnamed axes, a short one may well hold channels."""
    usable = [axis for axis, size in enumerate(shape) if size > 1 and axes[axis] not in "CS"]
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
