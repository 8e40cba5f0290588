"""Hands a task to what restores its kind of input: a file, a DICOM series or a Zarr store."""

from ..backends.driver import Progress
from ..io.formats import format_named
from ..io.sniffing import format_of_file, is_store
from .restoring import restore_file
from .series import restore_series
from .tasks import Job, Outcome, Task


def makes_a_store(task: Task) -> bool:
    named = format_named(task.output.name)
    if not (task.needs_suffix or (named and named.name == "zarr")) or not is_store(task.input):
        return False
    row = format_of_file(task.input)
    return row is not None and row.is_installed


def restore_task(task: Task, job: Job, progress: Progress) -> Outcome:
    if makes_a_store(task):
        from .stores import restore_store

        return restore_store(task, job, progress)
    return (restore_series if task.others else restore_file)(task, job, progress)
