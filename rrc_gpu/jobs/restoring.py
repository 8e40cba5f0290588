"""Takes one file from its input to its output, here or on a worker."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from ..backends.driver import Progress
from ..errors import ImageFileError
from ..io.atomic import NameTakenError, make_folder, why_not_made
from ..io.faults import FileFault, blame
from ..io.formats import names_a_store
from ..io.history import history_line
from ..io.page_model import Frame
from ..io.reading import open_image
from ..io.retyping import retyped_source
from ..io.sniffing import is_store
from ..io.source import ImageFile
from ..io.temporaries import writing_for
from ..io.writing import check_output, own_suffix, write_folder, write_image
from ..layout.pages import Stacking
from ..operations.base import Report
from . import ClusterError
from .ahead import frames_read_ahead, stat_signature
from .frames import jpeg_quality, restore_frames
from .memory import expect_frame
from .records import Record, attach_record, records_of, sha256_of, store_record
from .removed import differences, spooled, unspooled
from .summaries import Summary
from .tasks import Job, Outcome, Task
from .threads import Cancelled, collecting_warnings, prefetched

# One file at a time has all the cores, or the GPU. Other threads read and write meanwhile.
BACKEND_LOCK = threading.Lock()


def restore_file(task: Task, job: Job, progress: Progress) -> Outcome:
    """Any failure is in the outcome. `progress` may raise `Cancelled` to stop the work."""
    return FileWork(task, job, progress).attempt()


def describe_failure(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, ValueError | OSError | ClusterError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def output_of(task: Task, job: Job) -> Path | None:
    """The output's full name, or None if that takes a header that cannot be read."""
    if not task.needs_suffix:
        return task.output
    try:
        with open_image(task.input, max_pixels=job.max_pixels) as image:
            return task.output_with(job.suffix_for(retyped_source(image, job.options.get("dtype"))))
    except ImageFileError:
        return None


class _AlreadyDone(Exception):
    """Someone else has made the very output that was being written."""


class FileWork:
    def __init__(self, task: Task, job: Job, progress: Progress) -> None:
        self.task, self.job, self.progress = task, job, progress
        self.outcome = Outcome(task)
        self.output = task.output
        self.waited = 0.0
        self.stored: Record | None = None
        self.displaced: list[Record] = []
        self.committed = False
        self.latest: Report
        self.first_found = "no frames"
        self.is_changed = self._may_copy = self._is_copy = False
        self._losses: list[str] = []
        self._removed: tuple[FileWork, ImageFile] | None = None

    def attempt(self, action: Callable[[], None] | None = None) -> Outcome:
        outcome = self.outcome
        start = time.perf_counter()
        try:
            with collecting_warnings(outcome.warnings), writing_for(self.job.run):
                (action or self.run)()
        except Cancelled:
            raise
        except BaseException as error:  # the other files go on, whatever a library raises
            own = isinstance(error, ImageFileError) and error.path in map(
                str, (self.task.input, self.task.input.absolute())
            )
            outcome.error = getattr(error, "cause", "") if own else describe_failure(error)
        outcome.seconds = time.perf_counter() - start - self.waited
        return outcome

    def run(self) -> None:
        self.progress(0.0)
        self.check_unchanged()
        with (
            self.opened() as image,
            ExitStack() as stack,
        ):
            self.settle_stack(image)
            if not (written := self.prepare(image)):
                return
            expect_frame(image.most_samples)
            frames: Iterable[Frame]
            if image.frame_count > 1:
                read = stack.enter_context(closing(prefetched(iter(image.frames()))))
                restored = stack.enter_context(closing(self.restored(image, read)))
                frames = stack.enter_context(closing(prefetched(restored)))
            else:
                ahead = frames_read_ahead(self.task.input, self._signature)
                frames = list(self.restored(image, ahead or list(image.frames())))
            self.write(written, frames)

    def opened(self) -> ImageFile:
        return open_image(self.task.input, max_pixels=self.job.max_pixels)

    def settle_stack(self, image: ImageFile) -> None:
        """Where `--stack` means nothing, it is not recorded. Only a stack can be insisted on."""
        if Stacking(image).length > 1:
            return
        if not Stacking(image, True).has_bundles:
            self.job = self.job.without("stack")
        elif self.job.options.get("stack") == "joint":
            self.job = replace(self.job, options=self.job.options | {"stack": "auto"})

    def history(self) -> str:
        command = "removed by " * self.job.is_removed_part + self.job.command
        return history_line(command, self.job.stated, self.first_found)

    def as_written(self, image: ImageFile) -> ImageFile:
        written = retyped_source(image, self.job.options.get("dtype"))
        written.settings, written.history = self.job.settings, self.history
        return written

    def prepare(self, image: ImageFile) -> ImageFile | None:
        """The headers to write, or None if the right output is there already."""
        written = self.as_written(image)
        if self.task.needs_suffix:
            self.output = self.task.output_with(self.job.suffix_for(written))
        self.outcome.output_name = self.output.name
        losses = check_output(written, self.output)
        if os.path.lexists(self.output):
            if names_a_store(self.output):
                _check_is_an_image_store(self.output)
            if self._keeps_existing():
                self._miss_removed(image)
                return None
        self.job.restorer(image)  # it may refuse, before a folder is made
        if self.task.removed:
            work = type(self)(self.task.removed, self.job.for_removed(), self.progress)
            if headers := work.prepare(image):
                self._removed = work, headers
        self._losses = [*written.notes, *losses]
        self.outcome.warnings += self._losses
        if self.job.keeps_format and not own_suffix(written):
            self.outcome.warnings.append(
                f"its format cannot be written, so it is {self.output.name}"
            )
        elif self.job.keeps_format:
            self._may_copy = written.layouts == image.layouts
        self._prepare_folder()
        _ = self.input_sha256  # taken before the pixels are read
        self.check_unchanged()
        return written

    def _miss_removed(self, image: ImageFile) -> None:
        if task := self.task.removed:
            suffix = retyped_source(image, "float32").lossless_suffix * task.needs_suffix
            if not os.path.lexists(path := task.output_with(suffix)):
                self.outcome.warnings.append(
                    f"{path} is not made, since the result was done before"
                )

    @cached_property
    def _signature(self) -> tuple[int, ...]:
        return _stat_signature(self.task.input)

    def check_unchanged(self) -> None:
        """Since the first call."""
        if self._signature != _stat_signature(self.task.input):
            raise ImageFileError(self.task.input, "it changed while it was being read")

    def write(self, written: ImageFile, frames: Iterable[Frame]) -> None:
        if not self._removed:
            self._write(written, frames)
            return
        with TemporaryFile(dir=self.output.parent) as spool:
            self._write(written, spooled(frames, spool))
            self.write_removed(unspooled(spool, written.frame_count))

    def write_removed(self, results: Iterable[np.ndarray]) -> None:
        """If it was asked for. The result is complete by now, and stays if this fails."""
        if self._removed:
            (work, headers), status = self._removed, self.outcome.status
            work.first_found, self.outcome.status = self.first_found, "failed"
            with self.opened() as image:
                work.write(headers, differences(image.frames(), results))
            self.outcome.status = status

    def _write(self, written: ImageFile, frames: Iterable[Frame]) -> None:
        job = self.job
        if not names_a_store(self.output):
            self.commit_with(partial(write_image, self.output, written, frames, job.overwrite))
            return
        from .workspace import Workspace

        anew = replace(job, resume=False)
        with Workspace(self.task.input, self.output, self.input_sha256, anew) as space:
            write_folder(space.store, self.output, written, frames)
            self.commit_with(partial(space.commit, job.overwrite))

    def commit_with(self, write: Callable[[Callable[[Path], None]], None]) -> None:
        """Another job, or a worker that was given up for lost, may be writing the same output."""
        try:
            write(self._before_commit)
            self.committed = True
        except _AlreadyDone:
            pass
        except NameTakenError:
            if not self._keeps_existing():
                raise
        finally:
            self._settle_record()
        if self.committed:
            self.outcome.status = "done"
        if self.committed and self._is_copy:
            self.outcome.summary += "; copied as it is"
            self.outcome.warnings[:] = [w for w in self.outcome.warnings if w not in self._losses]

    def _before_commit(self, finished: Path) -> None:
        if self._may_copy and not self.is_changed and finished.is_file():
            self._copy_input(finished)
        record = Record(
            input=self.input_from_output,
            input_sha256=self.input_sha256,
            output_sha256=sha256_of(finished),
            settings=self.job.settings,
            run=self.job.run,
            backend=self.outcome.backend,
            found=self.outcome.found,
        )
        if os.path.lexists(self.output) and self._keeps_existing():
            raise _AlreadyDone
        if self.job.record_files:
            self.displaced += store_record(self.output, record)
            self.stored = record
        else:
            attach_record(finished, record)

    def _copy_input(self, finished: Path) -> None:
        """Nothing needed doing, so nothing is lost either."""
        import shutil

        with self.task.input.open("rb") as source, finished.open("wb") as file:
            shutil.copyfileobj(source, file)
            file.flush()
            os.fsync(file.fileno())
        self.check_unchanged()
        self._may_copy, self._is_copy = False, True

    def _settle_record(self) -> None:
        """Of two writers, the one whose file stayed may not be the last that stored a record."""
        on_disk = list(records_of(self.output))
        if self.stored is None or (self.committed and self.stored in on_disk):
            return
        matching = self._matching_records([*on_disk, *self.displaced, self.stored])
        if matching and matching[0] not in on_disk:
            store_record(self.output, matching[0])

    @cached_property
    def input_sha256(self) -> str:
        with blame(self.task.input):
            return sha256_of(self.task.input)

    @cached_property
    def input_from_output(self) -> str:
        source = self.task.input.parent.resolve() / self.task.input.name
        try:
            return os.path.relpath(source, self.output.parent.resolve())
        except ValueError:  # on Windows, no relative path leads to another drive
            return str(source)

    def _matching_records(self, records: list[Record]) -> list[Record]:
        """Those that describe the output as it is now."""
        if not records or not (self.output.is_file() or is_store(self.output)):
            return []
        with blame(self.output):
            digest = sha256_of(self.output)
        return [record for record in records if record.output_sha256 == digest]

    def _keeps_existing(self) -> bool:
        """True if the output that exists is the right one, and False if it may be replaced."""
        job, outcome = self.job, self.outcome
        if self.output.exists() and self.output.samefile(self.task.input):
            raise ImageFileError(self.output, "the output is the input itself")
        reason = "exists; --overwrite replaces it"
        records = [*records_of(self.output), *self.displaced]
        if job.resume or any(record.run == job.run for record in records):
            fault = "has changed since it was made" if records else "has no record of its making"
            for record in self._matching_records(records):
                if record.input_sha256 != self.input_sha256:
                    if record.run == job.run and record.input != self.input_from_output:
                        cause = f"{self.output} already holds this run's result of {record.input}"
                        raise ImageFileError(self.task.input, cause)
                    fault = "was made from another input"
                elif not job.accepts(record.settings):
                    fault = "was made with other settings"
                else:
                    outcome.status = "done" if record.run == job.run else "skipped"
                    outcome.summary = "already done"
                    outcome.backend, outcome.found = record.backend, record.found
                    return True
            reason = f"exists, but {fault}; --overwrite replaces it"
        elif records:
            reason += ", and --resume skips it"
        if not job.overwrite:
            raise ImageFileError(self.task.input, f"{self.output} {reason}")
        return False

    def _prepare_folder(self) -> None:
        """Find out before the work, and not after it, that there is nowhere to write."""
        folder = self.output.parent
        try:
            make_folder(folder)
        except OSError as error:
            cause = f"the folder {folder} cannot be made: {why_not_made(error)}"
            raise ImageFileError(self.task.input, cause) from None
        if not os.access(folder, os.W_OK):
            raise ImageFileError(folder, "the folder is read-only; name another with -o")

    def restored(self, image: ImageFile, frames: Iterable[Frame]) -> Generator[Frame, None, None]:
        outcome = self.outcome
        start = time.perf_counter()
        with BACKEND_LOCK:
            self.waited = time.perf_counter() - start
            self.progress(0.0)
            with collecting_warnings(outcome.backend_warnings):
                outcome.backend = self.job.backend_name(self.job.restorer(image).joins_frames)
            job = replace(self.job, backend=outcome.backend)
            count, summary = image.frame_count, Summary()
            results = restore_frames(
                image,
                frames,
                job,
                lambda done: self.progress(0.0 if image.is_stream else min(done / count, 1.0)),
                self.output.parent,
            )
            for number, (frame, report) in enumerate(results):
                if report.untouched and report.summary not in outcome.warnings:
                    outcome.warnings.append(report.summary)
                if number == 0:
                    outcome.found, outcome.jpeg_quality = report.found, jpeg_quality(frame)
                    self.first_found = report.summary
                    is_grey_mri = image.may_be_mri and frame.colour == "grey"
                    outcome.may_be_magnitudes = is_grey_mri and not (frame.pixels < 0).any()
                if job.lists_frames and not image.is_stream:
                    outcome.list_frame(report.found)
                if number % len(image.planes) == 0:  # a video's chroma is left out
                    summary.add(report)
                self.latest, self.is_changed = report, self.is_changed or report.changed
                yield frame
            outcome.summary = str(summary)


def _stat_signature(path: Path) -> tuple[int, ...]:
    with blame(path):
        return stat_signature(path)


def _check_is_an_image_store(output: Path) -> None:
    """Any other folder may hold much that the user did not mean to replace."""
    from ..io.formats.zarr.stores import is_one_image

    with blame(output):
        if output.is_symlink() or not is_store(output) or not is_one_image(output):
            raise FileFault("it exists and is no Zarr image, so it is never replaced")
