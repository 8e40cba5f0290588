"""What is done to one region of a store. A step reads and writes for itself, wherever it runs."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from zarr.storage import LocalStore

from ...backends.driver import Progress
from ...engine.frames import Planned
from ...engine.running import measure_sample, restore_array, restore_piece
from ...io.faults import blame
from ...io.formats.zarr.chunks import read_masked
from ...io.formats.zarr.stores import Level, open_array
from ...io.retyping import as_type
from ...layout.axes import sigma_share
from ...operations.base import Operation, Report
from ..tasks import Job
from ..threads import collecting_warnings
from .levels import Index, covered, edges_of, reduced
from .regions import Geometry, Region, Unit, parts_of, reducing_piece

Step = Callable[[Job, Progress], Any]
_HELD_BYTES = 1 << 27


class RegionOutcome(NamedTuple):
    report: Report | None
    backend: str
    warnings: list[str]


class _FlushingStore(LocalStore):
    """A region is marked as done only once its chunks would outlast a power cut."""

    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        with (self.root / key).open("rb+") as file:
            os.fsync(file.fileno())


def for_unit(source: Path, cut: Geometry, unit: Unit, job: Job) -> tuple[Operation, Any]:
    """With its share of σ."""
    part, rgb = cut.part(source, unit)
    return job.operation.with_colour(rgb).for_part(part), sigma_share(job.sigma, part)


def plan_unit(
    source: Path, level: Level, cut: Geometry, unit: Unit, job: Job, _: Progress
) -> tuple[Planned, list[str]]:
    """With the warnings that it gave."""
    (operation, sigma), warnings = for_unit(source, cut, unit, job), list[str]()
    with blame(source):
        sample = read_masked(source, level, cut.selection(unit, operation.sampled(cut.extent)))
    with collecting_warnings(warnings):
        return measure_sample(operation, cut.extent, cut.as_unit(sample), sigma), warnings


def restore_region(
    source: Path,
    target: Path,
    level: Level,
    cut: Geometry,
    region: Region,
    plans: dict[Unit, Planned],
    job: Job,
    progress: Progress,
) -> RegionOutcome:
    """A unit that is one piece needs no plan."""
    reports, warnings, is_stack = list[Report](), list[str](), len(cut.space) == 3
    with collecting_warnings(warnings):
        job = replace(job, backend=job.backend_name(is_stack))
    running = job.running(progress)

    def restored(unit: Unit, origin: tuple[int, int], pixels: np.ndarray) -> np.ndarray:
        operation, sigma = for_unit(source, cut, unit, job)
        stored = np.asarray(pixels)
        if (stored == stored.flat[0]).all() or np.ma.getmask(pixels).all():
            return as_type(stored, running.dtype or pixels.dtype)
        mask = np.ma.getmask(pixels)
        pixels = stored if operation.reads_hidden_pixels else pixels
        found: Iterable[Any]
        if unit in plans:
            result, found = restore_piece(plans[unit], running, origin, pixels, sigma)
        else:
            axes = pixels.ndim - 3, 0 if is_stack else None
            result, found = restore_array(operation, pixels, sigma, axes, running, True)
        reports.extend(map(operation.report, islice(found, not reports)))
        # No pixel may stop being missing, and none may start.
        kept = mask | np.isin(np.asarray(result), level.missing)
        return np.where(kept, as_type(stored, result.dtype), result) if kept.any() else result

    def parts() -> Iterator[tuple[Index, np.ndarray]]:
        for unit in cut.units(region):
            for piece in cut.pieces(job.operation, job.sigma is None, region):
                kept = cut.selection(unit, (span.kept for span in piece.spans))
                read = cut.selection(unit, (span.read for span in piece.spans))
                with blame(source):
                    pixels = read_masked(source, level, read)
                result = restored(unit, piece.origin, cut.as_unit(pixels))
                yield kept, cut.as_stored(result[piece.slices("own")])

    with collecting_warnings(warnings):
        _fill(target, level, region, parts(), progress)
    return RegionOutcome(reports[0] if reports else None, job.backend, warnings)


def reduce_region(
    target: Path, finer: Level, level: Level, region: Region, _: Job, progress: Progress
) -> None:
    array = open_array(target, finer.path)

    def made(piece: Region) -> np.ndarray:
        edges = edges_of(finer, level, piece)
        read = covered(edges, finer)
        edges = [own - part.start for own, part in zip(edges, read, strict=True)]
        return as_type(reduced(array[read], edges, level), array.dtype)

    pieces = parts_of(region, reducing_piece(finer, level))
    _fill(target, level, region, ((_slices(p), made(p)) for p in pieces), progress)


def _fill(
    target: Path,
    level: Level,
    region: Region,
    parts: Iterator[tuple[Index, np.ndarray]],
    progress: Progress,
) -> None:
    """A region is written once if it fits in memory, and otherwise part by part."""
    with blame(target, "it could not be written"):
        array = open_array(_FlushingStore(target), level.path, "r+")
    if math.prod(map(len, region)) * array.dtype.itemsize <= _HELD_BYTES:
        whole = np.empty(tuple(map(len, region)), array.dtype)
        for index, values in parts:
            progress(0.0)
            spans = zip(index, region, strict=True)
            whole[*(slice(s.start - r.start, s.stop - r.start) for s, r in spans)] = values
        parts = iter([(_slices(region), whole)])
    for index, values in parts:
        progress(0.0)
        with blame(target, "it could not be written"):
            array[index] = values


def _slices(region: Region) -> Index:
    return tuple(slice(span.start, span.stop) for span in region)
