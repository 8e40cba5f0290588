"""Runs a job on Dask workers, which read and write the files themselves."""

import asyncio
import logging
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from itertools import count
from typing import Any

from distributed import Client, Future, KilledWorker, Security, Worker, get_worker
from distributed.comm import connect
from distributed.utils import sync

from ..backends.cores import usable_cores
from . import ClusterError, package_version
from .local import CONCURRENT_FILES
from .local_cluster import CLOSE_SECONDS, LocalCluster, local_cluster, root_cause
from .restoring import describe_failure, restore_file
from .tasks import Job, Outcome, Task
from .threads import Cancelled

_CONNECT_SECONDS = 5
_POLL_SECONDS = 1.0
_RESTART_SECONDS = 120


def run_on_cluster(
    tasks: Sequence[Task], job: Job, address: str, notify: Callable[[str], None]
) -> Generator[Outcome, None, None]:
    """Yield each task's outcome as it arrives. Close this to stop the work."""
    with ExitStack() as stack:
        logging.disable(logging.CRITICAL)  # Dask's failures are reported as outcomes or errors
        stack.callback(logging.disable, logging.NOTSET)
        local = None
        if address == "local":
            local = stack.enter_context(local_cluster(job, len(tasks)))
            job = replace(job, workers=local.threads)
        client = _connect(local.address, local.security) if local else _connect(address, Security())
        stack.callback(_disconnect, client)
        try:
            yield from _distribute(client, tasks, job, notify, local)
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


def _distribute(
    client: Client,
    tasks: Sequence[Task],
    job: Job,
    notify: Callable[[str], None],
    local: LocalCluster | None,
) -> Iterator[Outcome]:
    """Keep each worker a few files ahead. Dask repeats those of a lost worker on the others."""
    waiting = deque(tasks)
    suspects: deque[Task] = deque()  # running when workers died; each is retried once, alone
    alone = False
    numbers = count()
    running: dict[Future, Task] = {}
    placed: dict[Future, str | None] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    version = package_version()
    workers: dict[str, int] = {}
    had_workers, polled, deadline = local is not None, -_POLL_SECONDS, None

    def submit(task: Task, worker: str | None) -> None:
        # Not a Task: Dask would look inside a tuple. A worker has a current folder of its own.
        paths = (task.input.absolute(), task.output.absolute(), task.needs_suffix)
        key = f"{job.command}-{job.run}-{next(numbers)}"
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = client.submit(_restore_on_worker, *paths, job, version, key=key, **where)
        running[future], placed[future] = task, worker
        future.add_done_callback(finished.put)

    def withdraw(future: Future) -> Task:
        del placed[future]
        return running.pop(future)

    while waiting or running or suspects:
        if client.status != "running":
            raise CancelledError
        if local:
            local.check()
        if time.monotonic() - polled >= _POLL_SECONDS:
            workers = client.nthreads()
            polled = time.monotonic()
            if workers:
                had_workers, deadline = True, None
                for future in _stranded(client, placed, workers):
                    future.cancel()
                    submit(withdraw(future), None)
            elif deadline is None:
                notify("the scheduler has no workers; waiting for one")
                deadline = polled + _RESTART_SECONDS
            elif had_workers and polled > deadline:
                raise ClusterError(
                    f"every Dask worker was lost, and none came back in {_RESTART_SECONDS} s; "
                    "run again with --resume to finish"
                )
        if not (waiting or running):
            waiting, alone = deque([suspects.popleft()]), True
        for worker in _free_slots(workers, Counter(placed.values()))[: len(waiting)]:
            submit(waiting.popleft(), worker)
        try:
            future = finished.get(timeout=0.1)
        except queue.Empty:
            continue
        if future not in running:  # it was stranded
            continue
        had_workers = True  # one may have come and gone between polls
        try:
            outcome = future.result(timeout=_POLL_SECONDS)
        except TimeoutError:  # its worker was lost with the result, so it is being run again
            future.add_done_callback(finished.put)
            continue
        except Exception as error:
            if future.status != "error":
                raise
            if isinstance(error, KilledWorker) and not alone:
                suspects.append(withdraw(future))
                continue
            outcome = Outcome(running[future], error=_remote_failure(error))
        yield replace(outcome, task=withdraw(future))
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


def _remote_failure(error: Exception) -> str:
    if isinstance(error, KilledWorker):
        return "each worker that took this file died, perhaps for lack of memory"
    if isinstance(error, ImportError) or "deserializ" in str(error):
        return "rrc-gpu must be installed on the scheduler and on every worker"
    return describe_failure(error)


def _restore_on_worker(
    source: Any, output: Any, needs_suffix: bool, job: Job, version: str
) -> Outcome:
    task = Task(source, output, needs_suffix)
    if version != (own := package_version()):
        return Outcome(task, error=f"a worker has rrc-gpu {own}, but this is {version}")
    worker = get_worker()
    _wait_for_nanny(worker)
    state = worker.state.tasks[worker.get_current_task()]

    def stop_if_cancelled(_done: float) -> None:
        if state.state == "cancelled":  # Dask cannot interrupt a task that has started
            raise Cancelled

    threads = job.workers or min(worker.state.nthreads, usable_cores())
    try:
        return restore_file(task, replace(job, workers=threads), stop_if_cancelled)
    except Cancelled:
        return Outcome(task, error="the task was cancelled")


@cache
def _wait_for_nanny(worker: Worker) -> None:
    """A nanny closes for good if its worker dies while it is starting, and answers only after."""
    if worker.nanny:
        sync(worker.loop, worker.rpc(worker.nanny).identity)
