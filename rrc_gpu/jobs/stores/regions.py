"""Cuts a store's arrays into regions, which each own their files, and those into pieces.

The cuts depend on the store and the settings alone, so any cluster gives the same result.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...denoising.stacks import most_bands
from ...io.formats.zarr.chunks import Chunk
from ...io.formats.zarr.stores import Image, Level
from ...io.source import Stack
from ...layout.axes import band_axes, colour_of, depth_of, stack_axis
from ...operations.base import FilePart, Operation, Shape
from ...planes.pieces import Piece, cut, even_edges
from ..workspace import Region
from .levels import ratios

Unit = tuple[int, ...]
"""A place along the `outer` axes."""

_PIECE_SAMPLES = 1 << 23  # with their halos, at about 30 bytes each
_DEPTH, _LEAST_SIDE = 32, 64


class Geometry(NamedTuple):
    """How an image's finest level is cut. Axes are given by their numbers in it."""

    shape: Shape
    names: str
    space: tuple[int, ...]
    """A unit's ([T], H, W)."""
    bands: tuple[int, ...]
    """Those that make a unit's channels."""
    region: Shape
    most_pixels: float

    @property
    def outer(self) -> list[int]:
        return [n for n in range(len(self.shape)) if n not in (*self.space, *self.bands)]

    @property
    def extent(self) -> Shape:
        return tuple(self.shape[axis] for axis in self.space)

    def units(self, region: Region) -> Iterator[Unit]:
        return product(*(region[axis] for axis in self.outer))

    def pieces(self, operation: Operation, blind: bool, region: Region) -> list[Piece]:
        halo, own = operation.halo(self.extent, blind), [region[axis] for axis in self.space]
        return cut(self.extent, halo, self.most_pixels, operation.alignment, own)

    def selection(self, unit: Unit, within: Iterable[Any]) -> tuple[Any, ...]:
        """Of what lies `within` a unit's ([T], H, W). Every axis stays."""
        parts = dict(zip(self.space, within, strict=True))
        parts |= {axis: slice(at, at + 1) for axis, at in zip(self.outer, unit, strict=True)}
        return tuple(parts.get(axis, slice(0, side)) for axis, side in enumerate(self.shape))

    def as_unit(self, pixels: np.ndarray) -> np.ndarray:
        *depth, height, width = (pixels.shape[axis] for axis in self.space)
        return pixels.transpose(self._order).reshape(*depth, -1, height, width)

    def as_stored(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `as_unit`."""
        outer, bands = [1] * len(self.outer), (self.shape[axis] for axis in self.bands)
        shape = *outer, *pixels.shape[:-3], *bands, *pixels.shape[-2:]
        return pixels.reshape(shape).transpose(np.argsort(self._order))

    def part(self, store: Path, unit: Unit) -> tuple[FilePart, bool | None]:
        """With `Operation.rgb` for it."""
        axis = _channel_axis(self.names)
        sides = [self.shape[n] for n in self.bands]
        places = np.indices(sides).reshape(len(sides), math.prod(sides))
        along = dict(zip((*self.outer, *self.bands), (*unit, *places), strict=True))
        channels = np.broadcast_to(along.get(axis, 0), places.shape[1:]).tolist()
        part = FilePart(store, tuple(channels), self.shape[axis] if axis >= 0 else 1)
        return part, colour_of("".join(self.names[n] for n in self.bands), False)

    @property
    def _order(self) -> list[int]:
        return [*self.outer, *self.space[:-2], *self.bands, *self.space[-2:]]


def extent_of(image: Image) -> Shape:
    """As `FileFacts.extent`."""
    sides = dict(zip(image.axes, image.levels[0].shape, strict=True))
    paged = [
        (n, a) for n, a in zip(image.levels[0].shape, image.axes, strict=True) if a not in "YXS"
    ]
    pages = Stack(tuple(side for side, _ in paged), "".join(axis for _, axis in paged))
    return *depth_of(pages), sides["Y"], sides["X"]


def geometry(image: Image, operation: Operation) -> Geometry:
    """A workspace's marks name the regions, so a change to their size discards unfinished work."""
    names, shape = image.axes, image.levels[0].shape
    plane, channel = (names.index("Y"), names.index("X")), _channel_axis(names)
    paged = [axis for axis, name in enumerate(names) if name not in "YXS"]
    pages = Stack(tuple(shape[n] for n in paged), "".join(names[n] for n in paged))
    stack = stack_axis(pages) if operation.joins_frames else None
    space = plane if stack is None else (paged[stack], *plane)
    extent, count = tuple(shape[axis] for axis in space), shape[channel] if channel >= 0 else 1
    is_heavy = np.dtype(image.dtype).itemsize > 4 or operation.most_samples < math.inf
    samples, pixels = _PIECE_SAMPLES // (1 + is_heavy), math.prod(extent[-2:])
    bands = [paged[n] for n in band_axes(pages)] * operation.joins_pages
    joined = math.prod(shape[axis] for axis in bands)
    if "S" in names or joined > most_bands(pixels) or joined * math.prod(extent) > samples:
        bands = [channel] * ("S" in names or channel in bands)
    wanted = [side if axis in (channel, *bands) else 1 for axis, side in enumerate(shape)]
    *reach, down, across = operation.halo(extent, True)
    most = in_plane = samples // count
    if reach:
        wanted[space[0]] = extent[0] if extent[0] <= _DEPTH + 2 * reach[0] else _DEPTH
        in_plane //= min(wanted[space[0]] + 2 * reach[0], extent[0])
    side = max(math.isqrt(in_plane) - 2 * max(down, across), _LEAST_SIDE)
    for axis in plane:
        wanted[axis] = side if pixels > in_plane else shape[axis]
    return Geometry(shape, names, space, tuple(bands), _whole_files(wanted, image.levels[0]), most)


def _channel_axis(names: str) -> int:
    return names.find("S" if "S" in names else "C")


def _whole_files(wanted: Sequence[int], level: Level) -> tuple[int, ...]:
    sides = zip(wanted, level.unit, level.shape, strict=True)
    return tuple(
        (-(-n // unit) if n >= side else max(n // unit, 1)) * unit for n, unit, side in sides
    )


def _at(corners: Iterable[tuple[int, ...]], size: Sequence[int], level: Level) -> list[Region]:
    regions = (
        tuple(
            range(i * n, min((i + 1) * n, side))
            for i, n, side in zip(corner, size, level.shape, strict=True)
        )
        for corner in sorted(set(corners))
    )
    return [region for region in regions if all(region)]


def regions_with(chunks: set[Chunk], level: Level, size: Shape) -> dict[Region, set[Chunk]]:
    """Those with a chunk, in order. The others hold only the fill value, and stay so."""
    by_corner = defaultdict(set)
    for chunk in chunks:
        by_corner[tuple(i * u // n for i, u, n in zip(chunk, level.unit, size, strict=True))].add(
            chunk
        )
    return {r: by_corner[c] for c in sorted(by_corner) for r in _at([c], size, level)}


def parts_of(region: Region, longest: Sequence[int]) -> Iterator[Region]:
    edges = (even_edges(span, -(-len(span) // n)) for span, n in zip(region, longest, strict=True))
    return product(*([range(*ends) for ends in pairwise(each)] for each in edges))


def reducing_piece(finer: Level, level: Level) -> list[int]:
    """The shape that is made at once: whole files if they fit, and else a part of one."""
    piece, most = (
        list(map(min, level.unit, level.shape)),
        _PIECE_SAMPLES / math.prod(ratios(finer, level)),
    )
    while math.prod(piece) > max(most, 1):
        piece[piece.index(max(piece))] = (max(piece) + 1) // 2
    for axis in reversed(range(len(piece))):
        piece[axis] = min(piece[axis] * max(int(most // math.prod(piece)), 1), level.shape[axis])
    return piece


def coarser_regions(regions: list[Region], finer: Level, level: Level) -> list[Region]:
    """Those of `level` that show any of these."""
    size, steps = _whole_files(reducing_piece(finer, level), level), ratios(finer, level)

    def touched(span: range, ratio: float, side: int) -> range:
        return range(
            max(int(span.start / ratio) - 1, 0) // side, (int(span.stop / ratio) + 1) // side + 1
        )

    corners = (c for region in regions for c in product(*map(touched, region, steps, size)))
    return _at(corners, size, level)
