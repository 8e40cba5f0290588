"""Runs a job's tasks, here or on a cluster, and clears away unfinished files."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from ..io.atomic import output_name_of, stand_in
from . import PIPE, UsageError
from .choosing import backend_name
from .inputs import OUTPUT_SUFFIXES
from .local import run_locally
from .piping import restore_piped
from .records import RECORD_FOLDER, record_path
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
    if scheduler in (None, "local"):  # so that a missing or slow back end is known at once
        job = replace(job, backend=backend_name(job))
    try:
        if PIPE in (tasks[0].input, tasks[0].output):
            # Made here, since the thread that uses it may still be blocked at Ctrl-C.
            with TemporaryDirectory(prefix="rrc-gpu-", ignore_cleanup_errors=True) as scratch:
                restore = partial(restore_piped, scratch=Path(scratch))
                yield from run_locally(tasks, job, progress, restore)
        elif scheduler is None:
            yield from run_locally(tasks, job, progress)
        else:
            from .cluster import run_on_cluster

            yield from run_on_cluster(tasks, job, scheduler, notify)
    finally:
        _remove_temporaries(tasks)


def _remove_temporaries(tasks: Sequence[Task]) -> None:
    """Remove what any killed run left of these tasks. Other shards may be writing beside them."""
    by_folder = defaultdict(list)
    for task in tasks:
        by_folder[task.output.parent].append(task)
    for folder, own in by_folder.items():
        temporaries = _temporaries(folder) + _temporaries(folder / RECORD_FOLDER)
        if not temporaries:
            continue
        outputs = (
            task.output_with(suffix)
            for task in own
            for suffix in (OUTPUT_SUFFIXES if task.needs_suffix else [""])
        )
        abandoned = {output_name_of(path.name) for path in temporaries}
        names = abandoned.intersection(
            stand_in(path.name) for output in outputs for path in (output, record_path(output))
        )
        for path in temporaries:
            if output_name_of(path.name) in names:
                with suppress(OSError):
                    path.unlink()


def _temporaries(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if output_name_of(path.name) is not None]
    except OSError:
        return []
