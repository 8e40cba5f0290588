"""Which of a file's frames follow one another in depth or time, and which are a scene's bands."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from ..denoising.stacks import most_bands
from ..io.formats.shared.raw_arrays import ArrayFile
from ..io.page_model import Frame, Layout
from ..io.source import ImageFile, Stack
from .axes import band_axes, colour_of, stack_axis

Bundle = list[Frame]
"""A frame, or the channels, echoes or time points that are restored in one call."""


class Place(NamedTuple):
    """The frames of a bundle share theirs."""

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
    """An array's pages, as `blocks` of `length` positions of `stride` pages each.

    Stacks do not run from one array into the next. Where pages are bundled, there are fewer
    `runs` than blocks, or fewer `lanes` than pages in a stride.
    """

    first: int
    blocks: int
    length: int
    stride: int
    runs: int
    lanes: int
    axes: str


class Stacking:
    def __init__(self, image: ImageFile, bundling: bool = False) -> None:
        """Without `bundling`, only the bands within a page go together."""
        self._is_planar, self._declares_rgb = len(image.planes) > 1, image.declares_rgb
        self._slices = image.layout.channels if image.layout.sliced else 1
        arrays = [(image.stack, image.layout)]
        if isinstance(image, ArrayFile):
            arrays = [(array.stack, array.layout) for array in image.arrays]
        elif len(image.layouts) > 1 or self._is_planar:
            bundling = False
        self._parts, first = [], 0
        for (shape, axes), layout in arrays:
            if self._slices > 1:
                shape, axes = (*shape, self._slices), axes + "Q"
            self._parts.append(_part(first, Stack(shape, axes), layout, bundling))
            first += math.prod(shape)
        self.length = max(part.length for part in self._parts)
        """The frames of the longest stack. 1 if the file holds none."""
        self.lanes = max(part.lanes for part in self._parts)
        self.is_scattered = any(part.runs < part.blocks for part in self._parts)
        """Whether a bundle's frames lie in different stacks of the file, and not side by side."""
        self.has_bundles = any(
            part.runs * part.lanes < part.blocks * part.stride for part in self._parts
        ) or any(map(_has_joint_bands, image.layouts))

    def place(self, frame: Frame) -> Place:
        part, number, band = self._locate(frame)
        step, turn = divmod(number - part.first, part.stride)
        block, position = divmod(step, part.length)
        kind = None if self._is_planar else _kind(frame.page.layout)
        run, lane = block * part.runs // part.blocks, turn * part.lanes // part.stride
        return Place((part.first, run, kind), (lane, band), position)

    def bundles(self, frames: Iterable[Frame]) -> Iterator[Bundle]:
        """Of frames that come bundle by bundle."""
        if not self.has_bundles:  # to look ahead would hold a pipe's frames back
            return ([frame] for frame in frames)
        return (list(bundle) for _, bundle in groupby(frames, self.place))

    def band_of(self, frame: Frame) -> int:
        """Its place in its bundle."""
        if _has_joint_bands(frame.page.layout):
            return frame.part if isinstance(frame.part, int) else 0
        part, number, _ = self._locate(frame)
        step, turn = divmod(number - part.first, part.stride)
        block = _rank_in_share(step // part.length, part.blocks, part.runs)
        return block * part.stride + _rank_in_share(turn, part.stride, part.lanes)

    def colour(self, bundle: Bundle) -> bool | None:
        """`Operation.rgb` for it."""
        layout = bundle[0].page.layout
        if layout.colour == "rgb" or (layout.channels == 3 and _has_joint_bands(layout)):
            return colour_of("S", self._declares_rgb and layout.colour == "rgb")
        return colour_of(self._locate(bundle[0])[0].axes if len(bundle) == 3 else "", False)

    def _locate(self, frame: Frame) -> tuple[_Part, int, int]:
        number, band = frame.page_number, frame.part if isinstance(frame.part, int) else 0
        if self._slices > 1:
            number, band = number * self._slices + band, 0
        part = self._parts[bisect_right(self._parts, number, key=lambda part: part.first) - 1]
        return part, number, 0 if _has_joint_bands(frame.page.layout) else band


def _has_joint_bands(layout: Layout) -> bool:
    return layout.colour == "channels" and not layout.sliced and layout.maximum != 1


def _rank_in_share(index: int, count: int, shares: int) -> int:
    return index + -(index * shares // count) * count // shares


def _part(first: int, stack: Stack, layout: Layout, bundling: bool) -> _Part:
    shape, axes = stack
    bundling &= layout.colour == "grey" and layout.maximum != 1 and bool(band_axes(stack))
    pages = max(math.prod(shape), 1)
    if (axis := stack_axis(stack)) is None:
        length, stride = 1, pages if bundling else 1
    else:
        length, stride = shape[axis], max(math.prod(shape[axis + 1 :]), 1)
    blocks = max(pages // (length * stride), 1)
    most = most_bands(layout.height * layout.width) if bundling else 1
    runs, lanes = -(-blocks // max(most // stride, 1)), -(-stride // most)
    return _Part(first, blocks, length, stride, runs, lanes, axes)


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
