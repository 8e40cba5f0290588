"""One progress bar for a whole job, with the time left."""

import math
import threading
import time
from collections.abc import Sequence

from ..jobs.tasks import Outcome, Task


class JobProgress:
    """Files weigh as much as their size. Those skipped or refused do not count towards the rate."""

    def __init__(self, tasks: Sequence[Task], show_bar: bool) -> None:
        self._weights = {task: _size(task) for task in tasks}
        self._total = sum(self._weights.values())
        self._partly_done: dict[Task, float] = {}
        self._done = 0
        self._files = self._files_left = sum(len(task.files()) for task in tasks)
        self._start = time.monotonic()
        # The rate counts from here, so that waiting for workers does not spoil it.
        self._first_progress: tuple[float, float] | None = None
        self._lock = threading.Lock()
        self._bar = None
        if show_bar:
            from .bar import Bar

            self._bar = Bar("{desc}", self.status())

    def advance(self, task: Task, done: float) -> None:
        with self._lock:
            self._partly_done[task] = done * self._weights[task]
            self._update()

    def finish(self, outcome: Outcome) -> None:
        with self._lock:
            self._partly_done.pop(outcome.task, None)
            weight = self._weights.pop(outcome.task)
            self._files_left -= len(outcome.task.files())
            if outcome.status == "done":
                self._done += weight
            else:
                self._total -= weight
            self._update()

    def status(self) -> str:
        """For instance "12/200 files, 03:10 left"."""
        parts = [f"{self._files - self._files_left}/{self._files} files"] * (self._files > 1)
        since, before = self._first_progress or (0, math.inf)
        if (done := self._done_so_far()) > before:
            left = (time.monotonic() - since) * max(self._total - done, 0) / (done - before)
            parts.append(f"{_interval(left)} left")
        return ", ".join(parts)

    def elapsed(self) -> str:
        return _interval(time.monotonic() - self._start)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _done_so_far(self) -> float:
        return self._done + sum(self._partly_done.copy().values())

    def _update(self) -> None:
        done = self._done_so_far()
        if done and self._first_progress is None:
            self._first_progress = (time.monotonic(), done)
        if self._bar is not None:
            self._bar.set_description_str(self.status(), refresh=False)
            self._bar.show(min(done / max(self._total, 1), 1))


def _interval(seconds: float) -> str:
    """As tqdm writes it, which takes a tenth of a second to import."""
    minutes, whole = divmod(int(seconds), 60)
    return f"{minutes // 60}:" * (minutes >= 60) + f"{minutes % 60:02}:{whole:02}"


def _size(task: Task) -> int:
    try:
        return sum(each.input.stat().st_size for each in task.files())
    except OSError:
        return 0
