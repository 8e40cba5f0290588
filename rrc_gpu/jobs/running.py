"""Runs a job's tasks, here or on a cluster, and clears away unfinished files."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from ..io.temporaries import remove_leftovers
from . import PIPE, UsageError
from .local import run_locally
from .records import RECORD_FOLDER
from .tasks import Job, Outcome, Task


def run_tasks(
    tasks: Sequence[Task],
    job: Job,
    scheduler: str | None,
    progress: Callable[[Task, float], None],
    notify: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Yield one outcome per task. Close this to stop the work."""
    if scheduler is not None and find_spec("distributed") is None:
        raise UsageError('--scheduler needs Dask: pip install "dask[distributed]" cryptography')
    if not tasks:
        return
    # Asked now, so that a missing or slow back end is known at once.
    if scheduler == "local":
        job = replace(job, backend=job.backend_name(job.operation.joins_frames))
    elif scheduler is None and (name := job.backend_name(joined=False)) != "cuda":
        job = replace(job, backend=name)  # a GPU has more checks to pass if a file is a stack
    try:
        if PIPE in (tasks[0].input, tasks[0].output):
            from .piping import restore_piped

            # Made here, since the thread that uses it may still be blocked at Ctrl-C.
            with TemporaryDirectory(prefix="rrc-gpu-", ignore_cleanup_errors=True) as scratch:
                restore = partial(restore_piped, scratch=Path(scratch))
                yield from run_locally(tasks, job, progress, restore)
        elif scheduler is None:
            yield from run_locally(tasks, job, progress)
        else:
            from .cluster import run_on_cluster

            yield from run_on_cluster(tasks, job, scheduler, progress, notify)
    finally:
        written = [*tasks, *(task.removed for task in tasks if task.removed)]
        for folder in {task.output.parent for task in written if task.output != PIPE}:
            remove_leftovers(folder, job.run)
            remove_leftovers(folder / RECORD_FOLDER, job.run)
