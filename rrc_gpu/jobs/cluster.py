"""Runs a job on Dask workers, which read and write the files themselves."""

import asyncio
import logging
import math
import queue
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker, Security, Worker, get_worker
from distributed.comm import CommClosedError, connect
from distributed.utils import sync

from .. import __version__
from ..backends.cores import usable_cores
from ..backends.driver import Progress
from . import ClusterError
from .dispatching import makes_a_store, restore_task
from .local import CONCURRENT_FILES, run_locally
from .local_cluster import CLOSE_SECONDS, LocalCluster, local_cluster, root_cause
from .restoring import describe_failure
from .tasks import Job, Outcome, Task
from .threads import Cancelled

_CONNECT_SECONDS = 5
_POLL_SECONDS = 1.0
_RESTART_SECONDS = 120
Work = Callable[[Job, Progress], Any]


def run_on_cluster(
    tasks: Sequence[Task],
    job: Job,
    address: str,
    progress: Callable[[Task, float], None],
    notify: Callable[[str], None],
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it arrives. Close this to stop the work."""
    stores = [task for task in tasks if makes_a_store(task)]
    with ExitStack() as stack:
        logging.disable(logging.CRITICAL)  # Dask's failures are reported as outcomes or errors
        stack.callback(logging.disable, logging.NOTSET)
        local = None
        if address == "local":
            local = stack.enter_context(local_cluster(job, sys.maxsize if stores else len(tasks)))
            job = replace(job, workers=local.threads)
        client = _connect(local.address, local.security) if local else _connect(address, Security())
        stack.callback(_disconnect, client)
        try:
            distribute = partial(_distribute, client, notify, local)
            files = ((t, partial(restore_task, t.absolute())) for t in tasks if t not in stores)
            for task, result in distribute(files, job):
                failed = isinstance(result, Exception)
                yield (
                    Outcome(task, error=describe_failure(result))
                    if failed
                    else replace(result, task=task)
                )
            if stores:
                from .stores import restore_store

                spread = partial(_spread, distribute)
                yield from run_locally(stores, job, progress, partial(restore_store, spread=spread))
        except (OSError, CancelledError):
            raise ClusterError(
                f"lost the Dask scheduler at {address}; run again with --resume to finish"
            ) from None


def _connect(address: str, security: Security) -> Client:
    try:
        asyncio.run(_check_connection(address, security))
        return Client(address, security=security, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # a service that is not Dask can cause any exception
        raise ClusterError(
            f"cannot reach a Dask scheduler at {address}: {root_cause(error)}"
        ) from None


def _disconnect(client: Client) -> None:
    with suppress(OSError):
        client.close(timeout=CLOSE_SECONDS)


async def _check_connection(address: str, security: Security) -> None:
    """A client would wait for ever on a port that accepts it and then says nothing."""
    async with asyncio.timeout(_CONNECT_SECONDS + 1):
        keys = security.get_connection_args("client")
        await (await connect(address, timeout=_CONNECT_SECONDS, **keys)).close()


class _Roster:
    """The workers' threads, by their addresses."""

    def __init__(
        self, client: Client, notify: Callable[[str], None], local: LocalCluster | None
    ) -> None:
        self._client, self._notify, self._local = client, notify, local
        self.workers: dict[str, int] = {}
        self.had_workers = local is not None
        self._polled, self._deadline = -_POLL_SECONDS, math.inf

    def poll(self) -> bool:
        """Whether workers have just been counted. Raises once the cluster is lost."""
        if self._client.status != "running":
            raise CancelledError
        if self._local:
            self._local.check()
        if time.monotonic() - self._polled < _POLL_SECONDS:
            return False
        self.workers, self._polled = self._client.nthreads(), time.monotonic()
        if self.workers:
            self.had_workers, self._deadline = True, math.inf
        elif self._deadline == math.inf:
            self._notify("the scheduler has no workers; waiting for one")
            self._deadline = self._polled + _RESTART_SECONDS
        elif self.had_workers and self._polled > self._deadline:
            raise ClusterError(
                f"every Dask worker was lost, and none came back in {_RESTART_SECONDS} s; "
                "run again with --resume to finish"
            )
        return bool(self.workers)


def _spread(
    distribute: Callable[..., Iterator[tuple[Any, Any]]],
    steps: Iterable[tuple[Any, Work]],
    job: Job,
    progress: Progress,
) -> Iterator[tuple[Any, Any]]:
    """See `stores.Spread`. One step that fails ends the store."""
    from .stores import run_step

    works = ((key, partial(run_step, step)) for key, step in steps)
    try:
        for key, result in distribute(works, job, progress):
            if isinstance(result, Exception):
                raise result
            yield key, result
    except (CancelledError, CommClosedError):
        raise ClusterError("lost the Dask scheduler; run again with --resume to finish") from None


def _distribute(
    client: Client,
    notify: Callable[[str], None],
    local: LocalCluster | None,
    works: Iterable[tuple[Any, Work]],
    job: Job,
    progress: Progress = lambda _: None,
) -> Iterator[tuple[Any, Any]]:
    """Yield each key with its work's result or exception, keeping each worker a few ahead.

    Dask repeats the work of a lost worker on the others.
    """
    waiting = iter(works)
    upcoming = next(waiting, None)
    suspects = deque[tuple[Any, Work]]()  # running when workers died; each is retried once, alone
    alone = False
    running: dict[Future, tuple[Any, Work]] = {}
    placed: dict[Future, str | None] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    roster = _Roster(client, notify, local)

    def submit(item: tuple[Any, Work], worker: str | None) -> None:
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        key = f"{job.command}-{uuid4()}"
        future = client.submit(_on_worker, item[1], job, __version__, key=key, **where)
        running[future], placed[future] = item, worker
        future.add_done_callback(finished.put)

    def withdraw(future: Future) -> tuple[Any, Work]:
        del placed[future]
        return running.pop(future)

    while upcoming or running or suspects:
        progress(0.0)
        if roster.poll():
            for future in _stranded(client, placed, roster.workers):
                future.cancel()
                submit(withdraw(future), None)
        if not (upcoming or running):
            upcoming, alone = suspects.popleft(), True
        for worker in _free_slots(roster.workers, Counter(placed.values())):
            if upcoming:
                submit(upcoming, worker)
                upcoming = next(waiting, None)
        try:
            future = finished.get(timeout=0.1)
        except queue.Empty:
            continue
        if future not in running:  # it was stranded
            continue
        roster.had_workers = True  # one may have come and gone between polls
        try:
            result = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:  # its worker was lost with the result, so it is being run again
            future.add_done_callback(finished.put)
            continue
        except Exception as error:
            if future.status != "error":
                raise
            if isinstance(error, KilledWorker) and not alone:
                suspects.append(withdraw(future))
                continue
            result = _explained(error)
        yield withdraw(future)[0], result
        future.release()


def _free_slots(threads: dict[str, int], held: Counter[str | None]) -> list[str | None]:
    """A worker's address for each further file that it should hold, the emptiest first.

    Dask would place files by threads, but a worker restores one at a time however many it has.
    It would also move any file that waits for a thread to the worker with the most.
    """
    if not threads:  # one file waits at the scheduler, so that an adaptive cluster grows
        return [] if held else [None]
    return [
        worker
        for slot in range(CONCURRENT_FILES)
        for worker, count in threads.items()
        if held[worker] <= slot < count
    ]


def _stranded(
    client: Client, placed: dict[Future, str | None], workers: dict[str, int]
) -> list[Future]:
    """Dask moves a lost worker's files to those that are there, but not to one that comes later."""
    orphans = [future for future, worker in placed.items() if worker and worker not in workers]
    moved = set().union(*client.processing().values()) if orphans else set()
    return [future for future in orphans if future.key not in moved and not future.done()]


def _explained(error: Exception) -> Exception:
    if isinstance(error, KilledWorker):
        return ClusterError("each worker that took this file died, perhaps for lack of memory")
    if isinstance(error, ImportError) or "deserializ" in str(error):
        return ClusterError("rrc-gpu must be installed on the scheduler and on every worker")
    return error


def _on_worker(work: Work, job: Job, version: str) -> Any:
    """`work` comes as a partial function, since Dask would look inside a tuple."""
    if version != __version__:
        raise ClusterError(f"a worker has rrc-gpu {__version__}, but this is {version}")
    worker = get_worker()
    _wait_for_nanny(worker)
    state = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_done: float) -> None:
        if state.state == "cancelled":  # Dask cannot interrupt a task that has started
            raise Cancelled

    threads = job.workers or min(worker.state.nthreads, usable_cores())
    try:
        return work(replace(job, workers=threads), stop_if_cancelled)
    except Cancelled:
        raise ClusterError("the task was cancelled") from None


@cache
def _wait_for_nanny(worker: Worker) -> None:
    """A nanny closes for good if its worker dies while it is starting, and answers only after."""
    if worker.nanny:
        sync(worker.loop, worker.rpc(worker.nanny).identity)
