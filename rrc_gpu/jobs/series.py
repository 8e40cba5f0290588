"""Restores a DICOM series, or numbered files, as one stack. Each has its own output and record."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

from ..backends.driver import Progress
from ..errors import ImageFileError
from ..io.faults import blame
from ..io.formats import format_named
from ..io.page_model import Frame
from ..io.reading import open_image
from ..io.sniffing import format_of_file
from ..io.source import ImageFile
from .numbering import sequences
from .records import sha256_of
from .restoring import FileWork
from .tasks import Job, Outcome, Task


def with_series_joined(tasks: Sequence[Task], job: Job, as_sequence: bool = False) -> list[Task]:
    """A series within one folder becomes the task of its first file."""
    alone = sequences(tasks) if as_sequence else [[task] for task in tasks]
    if len(tasks) < 2 or not job.operation.gathers_series:
        return list(tasks)
    groups: defaultdict[Hashable, list[Task]] = defaultdict(list)
    for group in alone:
        groups[_series_of(group[0]) or group[0]] += group
    return [first._replace(others=tuple(rest)) for first, *rest in groups.values()]


def _series_of(task: Task) -> Hashable | None:
    named = format_named(task.input.name)
    row = format_of_file(task.input) if named is None or named.name == "dicom" else None
    if row and row.name == "dicom" and row.is_installed:
        with suppress(ImageFileError):  # it will fail in its turn
            return (key := row.load("series_key")(task.input)) and (task.input.parent, key)
    return None


def is_one_series(tasks: Sequence[Task]) -> bool:
    keys = {_series_of(task) for task in tasks}
    return len(keys) == 1 and None not in keys


def restore_volume(task: Task, job: Job, progress: Progress) -> Outcome:
    """A series into one file. That would have a gap, so a damaged slice fails it."""
    return _VolumeWork(task, job, progress).attempt()


def _joined(paths: Sequence[Path], job: Job, as_one_file: bool) -> tuple[ImageFile, Sequence[int]]:
    """The stack, and the number among `paths` of each file in it."""
    image: Any
    places = []
    for path in paths:
        with open_image(path, job.max_pixels) as image:
            if image.format != "dicom":
                from ..io.sequence import FileSequence

                return FileSequence(paths, job.max_pixels, as_one_file), range(len(paths))
            places.append((path, image.place))
    from ..io.formats.dicom import DicomSeries

    series = DicomSeries(places, image)
    return series, series.order


class _VolumeWork(FileWork):
    def opened(self) -> ImageFile:
        return _joined(self.task.slices, self.job, True)[0]

    @cached_property
    def input_sha256(self) -> str:
        with blame(self.task.input):
            return _digest(map(sha256_of, self.task.slices))


def _digest(digests: Iterable[str]) -> str:
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()


def restore_series(task: Task, job: Job, progress: Progress) -> Outcome:
    """A damaged slice fails by itself, and the others are restored without it."""
    start = time.perf_counter()
    works = [FileWork(each, job, lambda _: progress(0.0)) for each in task.files()]
    sound: list[FileWork] = []
    for work in works:
        work.attempt(partial(_read_whole, work, sound))
    job = replace(job, series=_digest(work.input_sha256 for work in sound))
    wanted: list[FileWork] = []
    for work in sound:
        work.job = job
        work.attempt(partial(_prepare, work, wanted))
    if wanted:
        whole = FileWork(wanted[0].task, job, progress)
        whole.output = wanted[0].output
        whole.attempt(partial(_restore, whole, sound, set(wanted)))
        wanted[0].outcome.warnings += whole.outcome.warnings
        wanted[0].outcome.backend_warnings += whole.outcome.backend_warnings
        for outcome in (work.outcome for work in wanted):
            if outcome.status == "failed":
                outcome.error = outcome.error or whole.outcome.error
    for work in works:
        work.outcome.seconds = (time.perf_counter() - start) / len(works)
    return replace(works[0].outcome, task=task, others=[work.outcome for work in works[1:]])


def _read_whole(work: FileWork, sound: list[FileWork]) -> None:
    work.progress(0.0)
    work.check_unchanged()
    _ = work.input_sha256
    image: Any
    with open_image(work.task.input, work.job.max_pixels) as image:
        list(image.frames())
        if image.format == "dicom":
            _ = image.place
    sound.append(work)


def _prepare(work: FileWork, wanted: list[FileWork]) -> None:
    with open_image(work.task.input, work.job.max_pixels) as image:
        if work.prepare(image):
            wanted.append(work)


def _restore(whole: FileWork, works: list[FileWork], wanted: set[FileWork]) -> None:
    series, order = _joined([work.task.input for work in works], whole.job, False)
    pages, count = series.page_count // len(works), series.frame_count // len(works)
    with closing(whole.restored(series, series.frames())) as frames:
        for position, number in enumerate(order, 1):
            whole.is_changed = False
            own = [replace(f, page_number=f.page_number % pages) for f in islice(frames, count)]
            if (work := works[number]) in wanted:
                report = whole.latest
                work.first_found, work.is_changed = report.summary, whole.is_changed
                work.outcome.backend, work.outcome.found = whole.outcome.backend, report.found
                work.outcome.summary = f"slice {position} of {len(works)}: {report.summary}"
                work.outcome.may_be_magnitudes = whole.outcome.may_be_magnitudes
                work.attempt(partial(_write, work, own))
        next(frames, None)  # so that it ends by itself


def _write(work: FileWork, frames: list[Frame]) -> None:
    with open_image(work.task.input, work.job.max_pixels) as image:
        work.check_unchanged()
        work.write(work.as_written(image), frames)
