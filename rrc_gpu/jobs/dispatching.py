"""Hands a task to what restores its kind of input: a file, a DICOM series or a Zarr store."""

from ..backends.driver import Progress
from ..io.formats import names_a_store
from ..io.sniffing import format_of_file, is_array_store, is_store
from .restoring import restore_file
from .series import restore_series, restore_volume
from .tasks import Job, Outcome, Task


def makes_a_store(task: Task) -> bool:
    """Region by region. Any other store is written page by page, as a file is."""
    if not (task.needs_suffix or names_a_store(task.output)) or not is_store(task.input):
        return False
    row, is_array = format_of_file(task.input), is_array_store(task.input)
    promises_ome = task.output.name.lower().endswith(".ome.zarr") and not task.needs_suffix
    return row is not None and row.is_installed and not (promises_ome and is_array)


def restore_task(task: Task, job: Job, progress: Progress) -> Outcome:
    if makes_a_store(task):
        from .stores import restore_store

        return restore_store(task, job, progress)
    if task.slices:
        return restore_volume(task, job, progress)
    return (restore_series if task.others else restore_file)(task, job, progress)
