"""Restores a Zarr store into another, region by region, here or on the workers of a cluster."""

import math
import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from ...backends.driver import Progress, part_of
from ...errors import ImageFileError
from ...io.faults import FileFault, blame
from ...io.formats.zarr import ZarrFile
from ...io.formats.zarr.stores import Image
from ...io.reading import open_image
from ...io.sniffing import is_store
from ..records import sha256_of
from ..restoring import BACKEND_LOCK, FileWork
from ..tasks import Job, Outcome, Task
from ..threads import add_once
from .regions import Region, coarser_regions, geometry, stored_regions
from .steps import RegionOutcome, Step, for_unit, plan_unit, reduce_region, restore_region
from .workspace import Workspace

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
        source, job = self.task.input, self.job
        with open_image(source, job.max_pixels) as image:
            assert isinstance(image, ZarrFile)
        self.output = self.task.output_with(".zarr") if self.task.needs_suffix else self.output
        self._check_output()
        if not self.prepare(image):
            return
        with Workspace(source, self.output, self.input_sha256, job) as space:
            for number, each in enumerate(image.images):
                part = part_of(self.progress, number, len(image.images))
                assert part is not None
                self._restore_image(space, each, spread, part)
            with blame(self.output, "it could not be written"):
                space.finish(image.images, job.options.get("dtype"))
            with blame(source):
                if sha256_of(source) != self.input_sha256:
                    raise FileFault("it changed while it was being read")
            self.commit_with(partial(space.commit, job.overwrite))

    def _check_output(self) -> None:
        source, output = self.task.input, self.output
        one, other = source.resolve(), output.resolve()
        if one.is_relative_to(other) or other.is_relative_to(one):
            raise ImageFileError(output, "it lies in the input or holds it; name another with -o")
        if os.path.lexists(output) and (output.is_symlink() or not is_store(output)):
            raise ImageFileError(output, "it exists and is no Zarr store, so it is never replaced")

    def _restore_image(
        self, space: Workspace, image: Image, spread: Spread, progress: Progress
    ) -> None:
        source, job, finest = self.task.input.absolute(), self.job, image.levels[0]
        cut = geometry(image, job.operation)
        operation, _ = for_unit(source, cut, (0,) * len(cut.outer), job)
        *depth, height, width = cut.extent
        channels = math.prod(cut.shape[axis] for axis in cut.bands)
        operation.check((*depth, channels, height, width), bool(depth))
        with blame(self.output, "it could not be written"):
            space.make_arrays(image, job.options.get("dtype"))
        regions = stored_regions(source, finest, cut.region)
        left = [region for region in regions if not space.is_done(finest, region)]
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

        self.outcome.summary = "it holds nothing more to restore"
        for region, found in spread(((region, step(region)) for region in left), job, report):
            space.mark_done(finest, region)
            done += 1
            self._note(found)
        touched = regions
        for finer, level in pairwise(image.levels):
            touched = coarser_regions(touched, finer, level)
            reducing = (
                (region, partial(reduce_region, space.store, finer, level, region))
                for region in touched
                if not space.is_done(level, region)
            )
            for region, _ in spread(reducing, job, report):
                space.mark_done(level, region)

    def _note(self, region: RegionOutcome) -> None:
        outcome = self.outcome
        for warning in region.warnings:
            add_once(outcome.warnings, warning)
        outcome.backend = region.backend
        if region.report is not None and outcome.found is None:
            outcome.found = region.report.found
            outcome.summary = f"in one region: {region.report.summary}"
