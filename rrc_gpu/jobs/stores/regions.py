"""Cuts a store's arrays into regions, which each own their files, and those into pieces.

The cuts depend on the store and the settings alone, so any cluster gives the same result.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...blur.kernels import NO_VOLUME
from ...blur.rounds import halos
from ...io.formats.zarr.stores import Image, Level
from ...io.sniffing import files_in
from ...io.source import Stack
from ...io.stacks import stack_axis
from ...restore.plan import ALIGNMENT, stack_obstacle, widest_halo
from ...restore.request import Request
from ...restore.stacks import STACK_HALO
from ..tasks import Job

Region = tuple[range, ...]
Frame = tuple[int, ...]
"""A place along the axes that are neither a plane's nor its channels'."""

_PIECE_SAMPLES = 1 << 23  # with their halos, at about 30 bytes each
_DEPTH, _STACK_MARGIN, _LEAST_SIDE = 32, 2 * ALIGNMENT, 64
_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")


class Geometry(NamedTuple):
    plane: tuple[int, int]
    channels: int | None
    stack: int | None
    """These three are axes."""
    rgb: bool
    region: tuple[int, ...]
    piece: tuple[int, ...]
    halo: tuple[int, ...]
    shares_plans: bool

    @property
    def outer(self) -> list[int]:
        return [n for n in range(len(self.piece)) if n not in (*self.plane, self.channels)]


def geometry(image: Image, job: Job) -> Geometry:
    axes, shape, options = image.axes, image.levels[0].shape, job.options
    plane, channels = (
        (axes.index("Y"), axes.index("X")),
        next((axes.index(a) for a in "SC" if a in axes), None),
    )
    size, count = tuple(shape[n] for n in plane), 1 if channels is None else shape[channels]
    stack = stack_axis(Stack(shape, re.sub("[XY]", "S", axes)))
    stack, reach, margin = _halos(options, stack, shape, size)
    piece, halo, samples = [1] * len(shape), [0] * len(shape), _PIECE_SAMPLES // count
    samples //= 2 if np.dtype(image.dtype).itemsize > 4 or "psf" in options else 1
    if channels is not None:
        piece[channels] = count
    if stack is not None:
        piece[stack], halo[stack] = (
            shape[stack] if shape[stack] <= _DEPTH + 2 * reach else _DEPTH,
            reach,
        )
        samples //= min(piece[stack] + 2 * reach, shape[stack])
    is_split = math.prod(size) > samples
    for axis in plane:
        side = max(math.isqrt(samples) - 2 * margin, _LEAST_SIDE)
        piece[axis], halo[axis] = side if is_split else shape[axis], margin
    region = _whole_units(piece, image.levels[0])
    return Geometry(
        plane,
        channels,
        stack,
        "S" in axes,
        region,
        tuple(piece),
        tuple(halo),
        is_split and stack is None and "psf" not in options,
    )


def _halos(
    options: dict[str, Any], stack: int | None, shape: tuple[int, ...], size: tuple[int, ...]
) -> tuple[int | None, int, int]:
    """The axis along which frames are joined, if any, and the halos there and in a plane."""
    if blur := options.get("psf"):
        if blur.is_deep and stack is None:
            raise ValueError(NO_VOLUME)
        blur.kernel.check_fits((shape[stack or 0], *size)[-len(overlaps := halos(blur.kernel)) :])
        return stack if blur.is_deep else None, overlaps[0], max(overlaps[-2:])
    preset, method = options["preset"], options["method"]
    if stack is None or options["stack"] == "frames" or stack_obstacle(preset, method):
        return None, 0, widest_halo(Request(preset, "correlated", method=method), True, size)
    return stack, STACK_HALO, _STACK_MARGIN


def _whole_units(wanted: Sequence[int], level: Level) -> tuple[int, ...]:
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


def chunk_index(key: str, axes: int) -> tuple[int, ...] | None:
    """From a file's name within its array."""
    match = _CHUNK_KEY.fullmatch(key)
    index = tuple(map(int, re.split("[./]", match[1]))) if match else ()
    return index if len(index) == axes else None


def stored_regions(store: Path, level: Level, size: tuple[int, ...]) -> list[Region]:
    """Those with a chunk. The others hold only the fill value, and stay so."""
    indices = filter(None, (chunk_index(key, len(size)) for key in files_in(store / level.path)))
    corners = (
        tuple(i * u // n for i, u, n in zip(index, level.unit, size, strict=True))
        for index in indices
    )
    return _at(corners, size, level)


def pieces_of(region: Region, longest: Sequence[int]) -> Iterator[Region]:
    def cut(span: range, most: int) -> list[range]:
        count = -(-len(span) // most)
        return [span[a:b] for a, b in pairwise(len(span) * n // count for n in range(count + 1))]

    return product(*map(cut, region, longest))


def frames_in(region: Region, cut: Geometry) -> Iterator[Frame]:
    return product(*(region[axis] for axis in cut.outer))


def ratios(finer: Level, level: Level) -> list[float]:
    """Of their pixels' sizes. An odd side leaves that open, so it is read from the scales."""
    found = [long / short for long, short in zip(finer.shape, level.shape, strict=True)]
    if finer.scale and level.scale and len(finer.scale) == len(level.scale) == len(found):
        with np.errstate(all="ignore"):
            stated = np.divide(level.scale, finer.scale).round(6)
            fits = np.abs(np.divide(finer.shape, stated) - level.shape) < 1
        return np.where(fits, stated, found).tolist()
    whole = [max(round(ratio), 1) for ratio in found]
    return [
        w if abs(long / w - short) < 1 else r
        for w, r, long, short in zip(whole, found, finer.shape, level.shape, strict=True)
    ]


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
    size, steps = _whole_units(reducing_piece(finer, level), level), ratios(finer, level)

    def touched(span: range, ratio: float, side: int) -> range:
        return range(int(span.start / ratio) // side, int(span.stop / ratio) // side + 1)

    corners = (c for region in regions for c in product(*map(touched, region, steps, size)))
    return _at(corners, size, level)
