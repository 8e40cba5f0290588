"""What is done to one region of a store. A step reads and writes for itself, wherever it runs."""

import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zarr.storage import LocalStore

from ...api.deblurring import deblur_and_report
from ...api.denoising import denoise_and_report
from ...api.dtypes import settle_dtype
from ...api.lazily import plan_sample, run_piece
from ...api.requests import settle_call
from ...backends.driver import Progress
from ...backends.values import store as store_values
from ...io.faults import blame
from ...io.formats.zarr.stores import Level, open_array
from ...noise.model import NoiseModel
from ...planes.sampling import lines
from ...restore.plan import ALIGNMENT, FramePlan, model_of
from ..choosing import backend_name
from ..tasks import Job
from ..threads import collecting_warnings
from .regions import Frame, Geometry, Region, frames_in, pieces_of, ratios, reducing_piece

Step = Callable[[Job, Progress], Any]
_HELD_BYTES = 1 << 27


class Report(NamedTuple):
    model: NoiseModel | None
    backend: str
    warnings: list[str]


class _FlushingStore(LocalStore):
    """A region is marked as done only once its chunks would outlast a power cut."""

    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        with (self.root / key).open("rb+") as file:
            os.fsync(file.fileno())


def plan_frame(
    source: Path, level: Level, cut: Geometry, frame: Frame, job: Job, _: Progress
) -> FramePlan:
    index: list[Any] = [slice(None)] * len(level.shape)
    for axis, at in zip(cut.outer, frame, strict=True):
        index[axis] = slice(at, at + 1)
    for axis in cut.plane:
        index[axis] = lines(level.shape[axis])
    with blame(source, "a chunk is damaged"):
        sample = open_array(source, level.path).oindex[tuple(index)]
    sigma, options = _settings(job, cut)
    size = tuple(level.shape[axis] for axis in cut.plane)
    return plan_sample(settle_call(**options).request, size, _as_frames(sample, cut)[0], sigma)


def restore_region(
    source: Path,
    target: Path,
    level: Level,
    cut: Geometry,
    region: Region,
    plans: dict[Frame, FramePlan],
    job: Job,
    progress: Progress,
) -> Report:
    with blame(source):
        array = open_array(source, level.path)
    (sigma, options), models, warnings = _settings(job, cut), [], list[str]()
    with collecting_warnings(warnings):
        backend = backend_name(job, cut.stack is not None)
    running = {"backend": backend, "workers": job.workers}

    def restored(piece: Region) -> np.ndarray:
        read = _with_halo(piece, cut, level)
        with blame(source, f"a chunk at about {[span.start for span in piece]} is damaged"):
            pixels = array[_slices(read)]
        frames = _as_frames(pixels, cut)
        if plans:
            plan, origin = (
                plans[next(frames_in(piece, cut))],
                tuple(read[n].start for n in cut.plane),
            )
            request, kind = settle_call(**options).request, settle_dtype(options["dtype"], frames)
            result = run_piece(backend, kind, request, job.workers, origin, plan, frames[0], sigma)
            found = [model_of(plan, None if sigma is None else np.reshape(sigma, (-1, 1, 1)))]
        else:
            is_even = bool((pixels == pixels.flat[0]).all())
            restore: Any = deblur_and_report if "psf" in options else denoise_and_report
            axes = {"channel_axis": 1, "stack_axis": None if cut.stack is None else 0}
            keywords = {"sigma": 0 if is_even else sigma, "progress": progress, **axes}
            result, found = restore(frames, **keywords, **options, **running)
            found = [] if is_even else found
        models.extend(found[:1])
        whole = np.empty(pixels.shape, result.dtype)
        whole.transpose(_order(cut))[...] = result.reshape(whole.transpose(_order(cut)).shape)
        return whole[_slices(piece, read)]

    with collecting_warnings(warnings):
        _fill(target, level, region, cut.piece, restored, progress)
    return Report(models[0] if models else None, backend, warnings)


def reduce_region(
    target: Path, finer: Level, level: Level, region: Region, _: Job, progress: Progress
) -> None:
    """Each pixel becomes the mean of those that it covers in the finer level."""
    array, steps = open_array(target, finer.path), ratios(finer, level)

    def reduced(piece: Region) -> np.ndarray:
        edges = [
            (np.arange(span.start, span.stop + 1) * ratio + 1e-6).astype(int).clip(0, side)
            for span, ratio, side in zip(piece, steps, finer.shape, strict=True)
        ]
        starts = [
            np.minimum(own[:-1], side - 1) for own, side in zip(edges, finer.shape, strict=True)
        ]
        read = [
            slice(int(s[0]), int(max(e[-1], s[-1] + 1))) for s, e in zip(starts, edges, strict=True)
        ]
        values = array[tuple(read)]
        for axis in (n for n, ratio in enumerate(steps) if ratio != 1):
            counts = np.maximum(np.diff(edges[axis]), 1).reshape(
                -1, *[1] * (values.ndim - 1 - axis)
            )
            values = np.add.reduceat(values, starts[axis] - starts[axis][0], axis, float) / counts
        store_values(np, values.astype(float), result := np.empty(values.shape, array.dtype))
        return result

    _fill(target, level, region, reducing_piece(finer, level), reduced, progress)


def _fill(
    target: Path,
    level: Level,
    region: Region,
    longest: Any,
    make: Callable[[Region], np.ndarray],
    progress: Progress,
) -> None:
    """A region is written once if it fits in memory, and otherwise piece by piece."""
    with blame(target, "it could not be written"):
        array = open_array(_FlushingStore(target), level.path, "r+")
    fits = math.prod(map(len, region)) * array.dtype.itemsize <= _HELD_BYTES
    for part in [region] if fits else pieces_of(region, longest):
        values = np.empty(tuple(map(len, part)), array.dtype)
        for piece in pieces_of(part, longest):
            progress(0.0)
            values[_slices(piece, part)] = make(piece)
        with blame(target, "it could not be written"):
            array[_slices(part)] = values


def _settings(job: Job, cut: Geometry) -> tuple[Any, dict[str, Any]]:
    options: dict[str, Any] = {"dtype": None, **job.options, "rgb": cut.rgb}
    if blur := options.get("psf"):  # it fits the whole, if not every piece
        options["psf"] = blur.kernel._replace(least_image=(1,) * blur.kernel.weights.ndim)
        return options.pop("sigma"), options
    options["joins"] = "never" if options.pop("stack") == "frames" else "always"
    if not isinstance(options["noise"], str):
        options["noise"] = options["noise"].model
    return options.pop("sigma"), options


def _with_halo(piece: Region, cut: Geometry, level: Level) -> Region:
    def widened(axis: int) -> range:
        span, halo = piece[axis], cut.halo[axis]
        step = ALIGNMENT if axis in cut.plane else 1
        return range(
            max(span.start - halo, 0) // step * step, min(span.stop + halo, level.shape[axis])
        )

    return tuple(map(widened, range(len(piece))))


def _slices(region: Region, within: Region | None = None) -> tuple[slice, ...]:
    starts = [span.start for span in within] if within else [0] * len(region)
    return tuple(slice(s.start - at, s.stop - at) for s, at in zip(region, starts, strict=True))


def _order(cut: Geometry) -> list[int]:
    return [*cut.outer, *([] if cut.channels is None else [cut.channels]), *cut.plane]


def _as_frames(pixels: np.ndarray, cut: Geometry) -> np.ndarray:
    """(T, C, H, W). Of the outer axes, only the stack's is longer than 1."""
    channels = 1 if cut.channels is None else pixels.shape[cut.channels]
    return pixels.transpose(_order(cut)).reshape(
        -1, channels, *(pixels.shape[n] for n in cut.plane)
    )
