"""Restores a stack of any length through a sliding window of frames."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, to_host
from ..noise.model import NoiseModel
from ..noise.stacks import Measured
from .plan import ALIGNMENT, FramePlan
from .request import Request
from .run import run_frames
from .shots import Shot, ShotPlanner, Source
from .transforms import Site

STACK_HALO = 3
"""The frames that a window reads beyond those that it gives, on either side."""
TILE_HALO = 3 * ALIGNMENT
_FEWEST_FRAMES, _MOST_FRAMES = 16, 48
_HELD_SAMPLES = 1 << 28  # in the input's dtype, and again in the result's
_WORKING_SAMPLES = 1 << 25  # at about 24 bytes each

DtypeOf = Callable[[FramePlan, Array], np.dtype]
"""The dtype in which a plan's result for these pixels is computed."""


def window_length(frame_shape: tuple[int, ...]) -> int:
    return min(max(_HELD_SAMPLES // math.prod(frame_shape), _FEWEST_FRAMES), _MOST_FRAMES)


def restore_stack(
    site: Site,
    sources: Iterable[Source],
    request: Request,
    dtype_of: DtypeOf,
    progress: Progress | None = None,
    shape: tuple[int, ...] | None = None,
    measured: Measured | None = None,
) -> Iterator[tuple[Array, NoiseModel]]:
    """Yield each frame's result and noise. `progress` counts frames.

    Pieces of larger frames give those frames' `shape` (H, W), and may share a `measured` noise.
    """
    planner, done = None, 0
    for window, core in _windows(sources):
        planner = planner or ShotPlanner(
            site.backend, request, shape or window[0].pixels.shape[1:], measured
        )
        distinct, on_host, numbers = _without_repeats(window)
        wanted, results = set(numbers[core]), dict[int, tuple[Array, NoiseModel]]()
        for shot in planner.shots(distinct, on_host):
            if count := len(wanted.intersection(shot.frames)):
                start = done + (core.stop - core.start) * len(wanted & set(results)) / len(wanted)
                span = (core.stop - core.start) * count / len(wanted)
                frames = [distinct[t].pixels for t in shot.frames]
                outputs = [site.xp.empty(f.shape, dtype_of(shot.plan, f)) for f in frames]
                _run_in_tiles(
                    site, shot, frames, outputs, part_of(progress, start / span, 1 / span)
                )
                results.update(
                    zip(shot.frames, zip(outputs, shot.models, strict=True), strict=True)
                )
        for number in numbers[core]:
            pixels, model = results[number]
            yield pixels.copy() if numbers.count(number) > 1 else pixels, model
        done += core.stop - core.start


def _windows(sources: Iterable[Source]) -> Iterator[tuple[list[Source], slice]]:
    held: list[Source] = []
    start = 0
    for source in sources:
        if held and source.pixels.shape != held[0].pixels.shape:
            sizes = ("×".join(map(str, each.pixels.shape[:0:-1])) for each in (held[0], source))
            raise ValueError("the frames of a stack differ in size: " + " and ".join(sizes))
        if len(held) == window_length(source.pixels.shape):
            yield held, slice(start, len(held) - STACK_HALO)
            held, start = held[-2 * STACK_HALO :], STACK_HALO
        held.append(source)
    if held:
        yield held, slice(start, len(held))


def _without_repeats(window: Sequence[Source]) -> tuple[list[Source], list[np.ndarray], list[int]]:
    """The distinct frames, their pixels on the host, and the number among them of each frame.

    A group of copies would take their common noise for picture.
    """
    distinct, on_host, numbers, seen = list[Source](), [], [], dict[Any, int]()
    for source in window:
        arrays = [to_host(each) for each in source if each is not None]
        key = tuple(hashlib.sha256(each.tobytes()).digest() for each in arrays)
        if key not in seen:
            seen[key] = len(distinct)
            distinct.append(source)
            on_host.append(arrays[0])
        numbers.append(seen[key])
    return distinct, on_host, numbers


def _run_in_tiles(
    site: Site, shot: Shot, frames: list[Array], outputs: list[Array], progress: Progress | None
) -> None:
    channels, *shape = frames[0].shape
    side = math.isqrt(_WORKING_SAMPLES // (channels * len(frames)))
    if len(frames) == 1 or math.prod(shape) <= side**2:
        run_frames(site, shot.plan, frames, shot.sigmas, outputs, progress)
        return
    tiles = list(product(*(_spans(length, max(side, 4 * TILE_HALO)) for length in shape)))
    for number, spans in enumerate(tiles):
        read, kept, own = ((slice(None), *each) for each in zip(*spans, strict=True))
        pieces = [frame[read] for frame in frames]
        sigmas = [s if s is None or s.shape[1:] == (1, 1) else s[read] for s in shot.sigmas]
        results = [site.xp.empty(pieces[0].shape, outputs[0].dtype) for _ in frames]
        origin = site.origin[0] + read[1].start, site.origin[1] + read[2].start
        part = part_of(progress, number, len(tiles))
        run_frames(site._replace(origin=origin), shot.plan, pieces, sigmas, results, part)
        for output, result in zip(outputs, results, strict=True):
            output[kept] = result[own]


def _spans(length: int, longest: int) -> list[tuple[slice, slice, slice]]:
    """Along one axis: what a tile reads, what it gives, and where that lies in the tile."""
    count = -(-length // longest)
    cuts = [length * part // count // ALIGNMENT * ALIGNMENT for part in range(count)] + [length]
    return [
        (slice(first, stop + TILE_HALO), slice(start, stop), slice(start - first, stop - first))
        for start, stop in pairwise(cuts)
        for first in [max(start - TILE_HALO, 0)]
    ]
