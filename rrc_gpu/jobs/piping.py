"""`-` as the input or the output. Video streams; a picture waits in a temporary file."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

from ..backends.driver import Progress
from ..errors import ImageFileError, is_closed_pipe
from ..io.faults import blame
from ..io.formats.y4m import SIGNATURE, Y4mFile
from ..io.reading import open_image
from ..io.sniffing import SNIFFED_BYTES, format_of_head
from ..io.source import ImageFile
from ..io.writing import check_output, write_image, write_to
from . import CLOSED_PIPE, PIPE
from .restoring import FileWork
from .tasks import Job, Outcome, Task

# Not sys.stdin and sys.stdout: Python cannot shut down while a blocked thread holds their locks.
_STDIN, _STDOUT = 0, 1


class _Stdin(io.RawIOBase):
    """Standard input, which can be looked at first. It never seeks, even where it is a file."""

    def __init__(self) -> None:
        self._head = b""

    def look(self, size: int) -> bytes:
        while len(self._head) < size and (more := os.read(_STDIN, size - len(self._head))):
            self._head += more
        return self._head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or os.read(_STDIN, min(len(buffer), 1 << 20))
        self._head = self._head[len(data) :]
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_input(
    path: Path, max_pixels: int | None, scratch: Path | None = None
) -> Iterator[ImageFile]:
    """As `open_image`, for a path that may be `-`."""
    if path != PIPE:
        with open_image(path, max_pixels) as image:
            yield image
        return
    with TemporaryDirectory(prefix="rrc-gpu-", dir=scratch, ignore_cleanup_errors=True) as folder:
        spool = Path(folder, "stdin")
        try:
            with _open_stdin(spool, max_pixels) as image:
                yield image
        except ImageFileError as error:
            if error.path != str(spool):
                raise
            raise ImageFileError(PIPE, error.cause) from None


def _open_stdin(spool: Path, max_pixels: int | None) -> ImageFile:
    stdin = _Stdin()
    with blame(PIPE):
        if stdin.look(len(SIGNATURE)) == SIGNATURE:
            return Y4mFile(PIPE, io.BufferedReader(stdin), max_pixels)
        head = stdin.look(SNIFFED_BYTES)
        with spool.open("wb") as file:
            if format_of_head(head):
                shutil.copyfileobj(stdin, file)
            else:  # it may never end, and its start is enough to refuse it
                file.write(head)
    return open_image(spool, max_pixels)


@contextmanager
def _stdout() -> Iterator[BinaryIO]:
    try:
        with open(_STDOUT, "wb", closefd=False) as file:
            yield file
    except (OSError, ImageFileError) as error:
        fault = error.__cause__ if isinstance(error, ImageFileError) else error
        if is_closed_pipe(fault):
            raise OSError(CLOSED_PIPE) from None
        if isinstance(fault, OSError):
            raise ImageFileError("standard output", fault.strerror or str(fault)) from None
        raise


def restore_piped(task: Task, job: Job, progress: Progress, scratch: Path) -> Outcome:
    """As `restore_file`. It keeps no record, since a pipe cannot be read again to resume."""
    return _PipeWork(task, job, progress, scratch).attempt()


class _PipeWork(FileWork):
    def __init__(self, task: Task, job: Job, progress: Progress, scratch: Path) -> None:
        super().__init__(task, job, progress)
        self.scratch = scratch

    def run(self) -> None:
        task, job, outcome = self.task, self.job, self.outcome
        outcome.output_name = task.output.name
        if task.output != PIPE and os.path.lexists(task.output):
            self._check_replaceable()
        with open_input(task.input, job.max_pixels, self.scratch) as image:
            written = self.as_written(image)
            if task.output == PIPE:
                self.output = self.scratch / f"stdout{job.piped_suffix or job.suffix_for(written)}"
            outcome.warnings += [*written.notes, *check_output(written, self.output)]
            self._prepare_folder()
            # All in this thread: one that read ahead could be blocked when the work has failed.
            with closing(self.restored(image, image.frames())) as frames:
                if task.output != PIPE:
                    write_image(self.output, written, frames, job.overwrite)
                elif self.output.suffix == Y4mFile.lossless_suffix:
                    write_to(_stdout(), self.output, written, frames)
                else:  # the other writers may seek
                    write_image(self.output, written, frames)
                    with self.output.open("rb") as finished, _stdout() as file:
                        shutil.copyfileobj(finished, file)
        outcome.status = "done"

    def _check_replaceable(self) -> None:
        if self.output.exists() and os.path.samestat(self.output.stat(), os.fstat(_STDIN)):
            raise ImageFileError(self.output, "the output is the input itself")
        if not self.job.overwrite:
            raise ImageFileError(PIPE, f"{self.output} exists; --overwrite replaces it")
