"""Restores a Zarr store into another, region by region, here or on the workers of a cluster."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from ...backends.driver import Progress, part_of
from ...io.faults import FileFault, blame
from ...io.formats.zarr import ZarrFile
from ...io.formats.zarr.chunks import Chunk
from ...io.formats.zarr.stores import Image
from ...io.reading import open_image
from ...operations.base import FileFacts, Report
from ..records import sha256_of
from ..restoring import BACKEND_LOCK, FileWork
from ..tasks import Job, Outcome, Task
from ..threads import add_once
from ..workspace import Workspace
from .regions import Region, coarser_regions, extent_of, geometry, regions_with
from .steps import RegionOutcome, Step, for_unit, plan_unit, reduce_region, restore_region

Spread = Callable[[Iterable[tuple[Any, Step]], Job, Progress], Iterator[tuple[Any, Any]]]
"""Runs the steps, calling `progress` meanwhile, and yields each key and result in any order."""


def run_step(step: Step, job: Job, progress: Progress) -> Any:
    with BACKEND_LOCK:  # which also bounds a worker's memory, however many threads it has
        return step(job, progress)


def _run_here(steps: Iterable[tuple[Any, Step]], job: Job, progress: Progress) -> Iterator[Any]:
    return ((key, run_step(step, job, progress)) for key, step in steps)


def restore_store(task: Task, job: Job, progress: Progress, spread: Spread = _run_here) -> Outcome:
    work = _StoreWork(task, job, progress)
    return work.attempt(partial(work.restore, spread))


class _StoreWork(FileWork):
    def restore(self, spread: Spread) -> None:
        source, job, outcome = self.task.input, self.job, self.outcome
        with open_image(source, job.max_pixels) as image:
            assert isinstance(image, ZarrFile)
        if not self.prepare(image):
            return
        with blame(source):
            chunks = image.check_chunks()
        with Workspace(source, self.output, self.input_sha256, job) as space:
            reports = []
            for number, each in enumerate(image.images):
                part = part_of(self.progress, number, len(image.images))
                assert part is not None
                own = chunks[each.levels[0].path]
                reports.append(self._restore_image(space, each, own, image.optics, spread, part))
            report = next(filter(None, reports), Report(None, "nothing that varies"))
            outcome.found, self.first_found = report.found, report.summary
            outcome.summary = f"in one region: {report.summary}"
            with blame(self.output, "it could not be written"):
                space.finish(image.images, job.options.get("dtype"), self.history())
            with blame(source):
                if sha256_of(source) != self.input_sha256:
                    raise FileFault("it changed while it was being read")
            self.commit_with(partial(space.commit, job.overwrite))
        if self.task.removed:
            with open_image(self.output, job.max_pixels) as result:
                self.write_removed(frame.pixels for frame in result.frames())

    def _restore_image(
        self,
        space: Workspace,
        image: Image,
        chunks: set[Chunk],
        optics: dict[str, tuple[float, ...]],
        spread: Spread,
        progress: Progress,
    ) -> Report | None:
        source, finest = self.task.input.absolute(), image.levels[0]
        job = replace(self.job, facts=FileFacts(extent_of(image), image.voxel_size, optics))
        cut = geometry(image, job.operation)
        operation, _ = for_unit(source, cut, (0,) * len(cut.outer), job)
        *depth, height, width = cut.extent
        channels = math.prod(cut.shape[axis] for axis in cut.bands)
        operation.check((*depth, channels, height, width), bool(depth))
        with blame(self.output, "it could not be written"):
            space.make_arrays(image, job.options.get("dtype"))
        regions = regions_with(chunks, finest, cut.region)
        left = [] if image.is_repeat else space.unfinished(finest, regions)
        done = len(regions) - len(left)

        def report(_: float = 0.0) -> None:
            progress(done / max(len(regions), 1))

        def is_cut(region: Region) -> bool:
            first = cut.pieces(operation, job.sigma is None, region)[0]
            return tuple(span.kept.stop - span.kept.start for span in first.spans) != cut.extent

        # The pieces of one unit share its plan, so that they show no seams.
        units = {unit for region in left if is_cut(region) for unit in cut.units(region)}
        planning = ((u, partial(plan_unit, source, finest, cut, u)) for u in sorted(units))
        plans = {}
        for unit, (plan, warnings) in spread(planning, job, report):
            plans[unit] = plan
            self._note(RegionOutcome(None, job.backend, warnings))

        def step(region: Region) -> Step:
            own = {unit: plans[unit] for unit in cut.units(region) if unit in plans}
            return partial(restore_region, source, space.store, finest, cut, region, own)

        for region, found in spread(((region, step(region)) for region in left), job, report):
            space.mark_done(finest, region, found.report)
            done += 1
            self._note(found)
        touched = list(regions)
        for finer, level in pairwise(image.levels):
            touched = coarser_regions(touched, finer, level)
            reducing = ((r, partial(reduce_region, space.store, finer, level, r)) for r in touched)
            deque(spread(reducing, job, report), maxlen=0)
        return space.first_report(finest, regions)

    def _note(self, region: RegionOutcome) -> None:
        outcome = self.outcome
        for warning in region.warnings:
            add_once(outcome.warnings, warning)
        outcome.backend = region.backend
