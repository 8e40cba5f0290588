"""Restores a stack of any length through a sliding window of frames."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, to_host
from ..noise.estimation import estimate
from ..noise.model import NoiseModel, parts_of, serves_any_channels
from ..noise.stacks import FEWEST_IN_SERIES, Measured, frames_to_pool, shared_by_series
from ..planes.axes import channel_groups, channels_of
from ..planes.pieces import ALIGNMENT, cut, sliding
from ..planes.sampling import sample_of
from .bands import MOST_JOINED, alike_unmeasured
from .plan import kind_to_measure, sigma_of
from .run import run_frames
from .settings import Settings
from .shots import Shot, ShotPlanner, Source
from .transforms import Site

STACK_HALO = (3, ALIGNMENT, ALIGNMENT)
_FEWEST_FRAMES, _MOST_FRAMES = 16, 48
_HELD_SAMPLES = 1 << 28  # in the input's dtype, and again in the result's
_WORKING_SAMPLES = 1 << 25  # at about 24 bytes each

Result = tuple[Array, NoiseModel]
DtypeOf = Callable[[Array], np.dtype]
"""The dtype in which the result for a frame's pixels is computed."""


def window_length(frame_shape: tuple[int, ...]) -> int:
    return min(max(_HELD_SAMPLES // math.prod(frame_shape), _FEWEST_FRAMES), _MOST_FRAMES)


def most_bands(pixels: int) -> int:
    """How many bands of so many pixels the shortest window can hold."""
    return min(max(_HELD_SAMPLES // (_FEWEST_FRAMES * pixels), 4), MOST_JOINED)


def restore_stack(
    site: Site,
    sources: Iterable[Source],
    settings: Settings,
    dtype_of: DtypeOf,
    progress: Progress | None = None,
    shape: tuple[int, ...] | None = None,
    measured: Measured | None = None,
) -> Iterator[Result]:
    """Yield each frame's result and noise. `progress` counts frames.

    Pieces of larger frames give those frames' `shape` (H, W), and may share a `measured` noise.
    """
    planners, done, was_shared = dict[tuple[int, ...], ShotPlanner](), 0, False
    for window, core in sliding(_of_one_size(sources), _length_for, STACK_HALO[0]):
        channels, *size = window[0].pixels.shape
        sets, count, parts = _channel_sets(site, window, settings), core.stop - core.start, []
        whole = shape or tuple(size)
        settled = _with_series_noise(site, window, settings, whole)
        if settled is not settings or was_shared:
            planners = {}
        was_shared = settled is not settings
        planners = {
            bands: planners.get(bands)
            or ShotPlanner(site.backend, *_share(bands, channels, settled, whole, measured))
            for bands in sets
        }
        for number, bands in enumerate(sets):
            own = [
                Source(channels_of(site.xp, x, bands), sigma_of(site.xp, s, bands))
                for x, s in window
            ]
            part = part_of(part_of(progress, done / count, 1 / count), number, len(sets))
            parts.append(_restore_window(site, planners[bands], own, core, dtype_of, part))
        for results in zip(*parts, strict=True):
            yield results[0] if len(sets) == 1 else _reunited(site.xp, sets, results)
        done += count


def _with_series_noise(
    site: Site, window: list[Source], settings: Settings, shape: tuple[int, ...]
) -> Settings:
    """The settings with the noise that the window's bands share, or as they are."""
    pixels, sigma = window[0]
    if len(pixels) < FEWEST_IN_SERIES or kind_to_measure(settings, sigma is None) != "auto":
        return settings
    chosen = window[:: -(-len(window) // frames_to_pool(pixels[0].size))]
    samples = [to_host(sample_of(site.xp, source.pixels)) for source in chosen]
    own = [estimate([s[band, None] for s in samples], shape) for band in range(len(pixels))]
    shared = shared_by_series(samples, own)
    return settings if shared == own else replace(settings, noise=NoiseModel(tuple(shared)))


def _channel_sets(site: Site, window: list[Source], settings: Settings) -> list[tuple[int, ...]]:
    """Bands that show different scenes also move and are cut differently, so they go apart."""
    pixels = window[len(window) // 2].pixels
    if len(channel_groups(len(pixels), settings.rgb)) == 1:
        return [tuple(range(len(pixels)))]
    return sorted(alike_unmeasured(to_host(sample_of(site.xp, pixels)), in_stack=True))


def _share(
    bands: tuple[int, ...],
    channels: int,
    settings: Settings,
    shape: tuple[int, ...],
    measured: Measured | None,
) -> tuple[Settings, tuple[int, ...], Measured | None]:
    """What the planner of some of the channels is given."""
    if len(bands) == channels:
        return settings, shape, measured

    def own(model: NoiseModel) -> NoiseModel:
        if serves_any_channels(model):
            return model
        return NoiseModel(tuple(parts_of(model)[band] for band in bands))

    noise = own(settings.noise) if isinstance(settings.noise, NoiseModel) else settings.noise
    measured = measured and measured._replace(model=own(measured.model))
    return replace(settings, rgb=False, noise=noise), shape, measured


def _reunited(xp: Any, sets: list[tuple[int, ...]], results: Sequence[Result]) -> Result:
    order = np.argsort(np.concatenate(sets)).tolist()
    planes = [plane for pixels, _ in results for plane in pixels]
    noises = [noise for _, model in results for noise in parts_of(model)]
    return xp.stack([planes[n] for n in order]), NoiseModel(tuple(noises[n] for n in order))


def _restore_window(
    site: Site,
    planner: ShotPlanner,
    window: list[Source],
    core: slice,
    dtype_of: DtypeOf,
    progress: Progress | None,
) -> Iterator[Result]:
    """The results for its `core`."""
    distinct, on_host, numbers = _without_repeats(window)
    wanted, results = set(numbers[core]), dict[int, Result]()
    for shot in planner.shots(distinct, on_host):
        if count := len(wanted.intersection(shot.frames)):
            part = part_of(progress, len(wanted & set(results)) / count, len(wanted) / count)
            frames = [distinct[t].pixels for t in shot.frames]
            outputs = [site.xp.empty(f.shape, dtype_of(f)) for f in frames]
            _run_shot(site, shot, frames, outputs, part)
            results.update(zip(shot.frames, zip(outputs, shot.models, strict=True), strict=True))
    for number in numbers[core]:
        pixels, model = results[number]
        yield pixels.copy() if numbers.count(number) > 1 else pixels, model


def _length_for(source: Source) -> int:
    return window_length(source.pixels.shape)


def _of_one_size(sources: Iterable[Source]) -> Iterator[Source]:
    shape = None
    for source in sources:
        if (shape := shape or source.pixels.shape) != source.pixels.shape:
            sizes = ("×".join(map(str, each[:0:-1])) for each in (shape, source.pixels.shape))
            raise ValueError("the frames of a stack differ in size: " + " and ".join(sizes))
        yield source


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


def _run_shot(
    site: Site, shot: Shot, frames: list[Array], outputs: list[Array], progress: Progress | None
) -> None:
    channels, *shape = frames[0].shape
    most = _WORKING_SAMPLES / (channels * len(frames)) if len(frames) > 1 else math.inf
    pieces = cut(shape, STACK_HALO[1:], most)
    for number, piece in enumerate(pieces):
        own, sigmas = ([piece.of(each) for each in arrays] for arrays in (frames, shot.sigmas))
        results = outputs
        if len(pieces) > 1:
            results = [site.xp.empty(own[0].shape, output.dtype) for output in outputs]
        part = part_of(progress, number, len(pieces))
        run_frames(site.at(piece), shot.plan, own, sigmas, results, part)
        for output, result in zip(outputs, results, strict=True) if len(pieces) > 1 else ():
            output[piece.slices("kept")] = result[piece.slices("own")]
