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
from itertools import count, islice
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker, Security, Worker, get_worker
from distributed.comm import CommClosedError, connect
from distributed.utils import sync

from ..backends.cores import usable_cores
from ..backends.driver import Progress
from . import ClusterError, package_version
from .dispatching import makes_a_store, restore_task
from .local import CONCURRENT_FILES, run_locally
from .local_cluster import CLOSE_SECONDS, LocalCluster, local_cluster, root_cause
from .restoring import describe_failure
from .tasks import Job, Outcome, Task
from .threads import Cancelled

_CONNECT_SECONDS = 5
_POLL_SECONDS = 1.0
_RESTART_SECONDS = 120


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
            yield from _distribute(
                client, [t for t in tasks if t not in stores], job, notify, local
            )
            if stores:
                from .stores import restore_store

                spread = partial(_spread, client, notify, local)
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
    client: Client,
    notify: Callable[[str], None],
    local: LocalCluster | None,
    steps: Iterable[tuple[Any, Any]],
    job: Job,
    progress: Progress,
) -> Iterator[tuple[Any, Any]]:
    """A store's steps, a few for each worker at a time. See `stores.Spread`."""
    from .stores import run_step

    roster, waiting, version = _Roster(client, notify, local), iter(steps), package_version()
    running: dict[Future, Any] = {}
    try:
        while True:
            roster.poll()
            progress(0.0)
            for key, step in islice(
                waiting, max(2 * len(roster.workers), 1, len(running)) - len(running)
            ):
                work = partial(run_step, step)
                running[client.submit(_on_worker, work, job, version, key=f"region-{uuid4()}")] = (
                    key
                )
            if not running:
                return
            with suppress(TimeoutError):
                time.sleep(0 if any(future.done() for future in running) else 0.02)
                for future in [future for future in running if future.done()]:
                    yield running[future], future.result(timeout=_POLL_SECONDS)
                    del running[future]
    except (CancelledError, CommClosedError):
        raise ClusterError("lost the Dask scheduler; run again with --resume to finish") from None
    except (KilledWorker, ImportError) as error:
        raise ClusterError(_remote_failure(error)) from None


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
    roster = _Roster(client, notify, local)

    def submit(task: Task, worker: str | None) -> None:
        key = f"{job.command}-{job.run}-{next(numbers)}"
        where = {"workers": [worker], "allow_other_workers": True} if worker else {}
        future = client.submit(
            _on_worker, partial(restore_task, task.absolute()), job, version, key=key, **where
        )
        running[future], placed[future] = task, worker
        future.add_done_callback(finished.put)

    def withdraw(future: Future) -> Task:
        del placed[future]
        return running.pop(future)

    while waiting or running or suspects:
        if roster.poll():
            for future in _stranded(client, placed, roster.workers):
                future.cancel()
                submit(withdraw(future), None)
        if not (waiting or running):
            waiting, alone = deque([suspects.popleft()]), True
        for worker in _free_slots(roster.workers, Counter(placed.values()))[: len(waiting)]:
            submit(waiting.popleft(), worker)
        try:
            future = finished.get(timeout=0.1)
        except queue.Empty:
            continue
        if future not in running:  # it was stranded
            continue
        roster.had_workers = True  # one may have come and gone between polls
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


def _on_worker(work: Callable[[Job, Progress], Any], job: Job, version: str) -> Any:
    """`work` comes as a partial function, since Dask would look inside a tuple."""
    if version != (own := package_version()):
        raise ClusterError(f"a worker has rrc-gpu {own}, but this is {version}")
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
