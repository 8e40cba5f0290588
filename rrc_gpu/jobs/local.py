"""Runs a job in this process."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from functools import partial

from ..backends.driver import Progress
from .dispatching import restore_task
from .tasks import Job, Outcome, Task
from .threads import Cancelled, start_thread

CONCURRENT_FILES = 3  # one file is read and one written while a third is restored
_GRACE_SECONDS = 0.4


def run_locally(
    tasks: Sequence[Task],
    job: Job,
    progress: Callable[[Task, float], None],
    restore: Callable[[Task, Job, Progress], Outcome] = restore_task,
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome, in order. Close this to stop the work."""
    waiting = deque(enumerate(tasks))
    finished: queue.SimpleQueue[tuple[int, Outcome]] = queue.SimpleQueue()
    stopping = threading.Event()

    def report(task: Task, done: float) -> None:
        if stopping.is_set():
            raise Cancelled
        progress(task, done)

    def work() -> None:
        with suppress(IndexError, Cancelled):
            while not stopping.is_set():
                number, task = waiting.popleft()
                finished.put((number, restore(task, job, partial(report, task))))

    threads = []
    try:
        threads += [start_thread(work) for _ in range(min(CONCURRENT_FILES, len(tasks)))]
        early: dict[int, Outcome] = {}
        for number in range(len(tasks)):
            while number not in early:
                # A signal that another thread received is acted on only when this one wakes.
                with suppress(queue.Empty):
                    early.update([finished.get(timeout=0.1)])
            yield early.pop(number)
    finally:
        stopping.set()
        deadline = time.monotonic() + _GRACE_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
