"""A Dask cluster on this machine: one worker per GPU, or CPU workers where there is none."""

import asyncio
import logging
import multiprocessing
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from multiprocessing import resource_tracker
from typing import Any, NamedTuple

import dask
from distributed import Nanny, Scheduler, Security, Status, Worker
from distributed.utils import LoopRunner, sync

from ..backends.cores import usable_cores
from ..backends.cuda import visible_devices
from . import ClusterError
from .local import CONCURRENT_FILES
from .tasks import Job

# Without a host, Dask listens on every interface, and it runs whatever code it is sent.
_HOST = "127.0.0.1"
CLOSE_SECONDS = 0.25
_CORES_PER_WORKER = 4  # more workers would hold more images in memory, and gain little
_MOST_STARTS = 3


class Layout(NamedTuple):
    environments: list[dict[str, str]]
    """What each worker adds to its environment."""
    threads: int
    """The CPU threads of each worker's back end."""


def lay_out(gpus: list[str], cores: int, files: int) -> Layout:
    if gpus:
        environments = [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus[:files]]
    else:
        environments = [{}] * min(max(cores // _CORES_PER_WORKER, 2), cores, files)
    return Layout(environments, max(cores // len(environments), 1))


def root_cause(error: BaseException) -> str:
    """The cause beneath Dask's own errors, which only say what failed."""
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if reason := getattr(error, "strerror", None):
        return reason
    beneath = error.__cause__ or getattr(error, "real_error", None)
    return root_cause(beneath) if beneath else str(error) or type(error).__name__


class _WithoutHttp:
    """Even with no dashboard and no routes, Dask opens an HTTP port, which its TLS leaves out."""

    def start_http_server(self, *_arguments: Any, **_options: Any) -> None:
        pass


class _Scheduler(_WithoutHttp, Scheduler):
    pass


class _Worker(_WithoutHttp, Worker):
    pass


class _Nanny(Nanny):
    """Keeps the cause of its closing, which Dask only logs, and does not restart for ever."""

    cause: str | None = None
    _starts = 0  # since a worker last came up

    async def instantiate(self) -> Status:
        self._starts += 1
        if (status := await super().instantiate()) == Status.running:
            self._starts = 0
        return status

    async def _on_worker_exit(self, exitcode: int) -> None:
        if self._starts < _MOST_STARTS:
            await super()._on_worker_exit(exitcode)
        else:
            reason = f"it died {self._starts} times while starting, last with exit code {exitcode}"
            await self.close(reason=reason)

    async def close(self, timeout: float = 5, reason: str = "nanny-close") -> Any:  # type: ignore[override]
        error = sys.exception()  # Dask closes a nanny while it handles the failure
        self.cause = self.cause or (root_cause(error) if error else reason)
        return await super().close(timeout, reason)


class LocalCluster(NamedTuple):
    address: str
    security: Security
    threads: int
    nannies: list[_Nanny]

    def check(self) -> None:
        for nanny in self.nannies:
            if nanny.cause:
                raise ClusterError(
                    f"a local Dask worker was lost for good: {nanny.cause}; "
                    "run again with --resume to finish"
                )


@contextmanager
def local_cluster(job: Job, files: int) -> Iterator[LocalCluster]:
    gpus = visible_devices() if job.backend == "cuda" else []
    layout = lay_out(gpus, job.workers or usable_cores(), files)
    # Throw-away keys keep the other users of a shared machine out.
    security = Security.temporary() if find_spec("cryptography") else Security()
    servers: list[Any] = []
    with (
        # Dask's GPU monitor lets NVML's errors through. The nannies pass this to their workers.
        dask.config.set({"distributed.diagnostics.nvml": False}),
        tempfile.TemporaryDirectory(prefix="rrc-gpu-", ignore_cleanup_errors=True) as scratch,
        _loop_with_sigint_blocked() as loop,
    ):
        try:
            try:
                sync(loop, _start, servers, layout, security, scratch)
            except Exception as error:
                raise ClusterError(
                    f"cannot start local Dask workers: {root_cause(error)}"
                ) from None
            yield LocalCluster(servers[0].address, security, layout.threads, servers[1:])
        finally:
            sync(loop, _stop, servers)


@contextmanager
def _loop_with_sigint_blocked() -> Iterator[Any]:
    """A terminal sends Ctrl-C to the workers too, and each would print a traceback.

    They are started from this event loop's thread, and so inherit its signal mask.
    """
    runner = LoopRunner()
    if sys.platform != "win32" and hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # or starting it later would lift the mask
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        runner.start()
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
    else:
        runner.start()
    try:
        yield runner.loop
    finally:
        runner.stop()


async def _start(servers: list[Any], layout: Layout, security: Security, scratch: str) -> None:
    """Add the scheduler to `servers`, then a nanny per worker, which restarts it if it dies.

    Dask's own cluster classes take seconds to stop while their workers are starting.
    """
    network: dict[str, Any] = {
        "host": _HOST,
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        "dashboard": False,
    }
    servers.append(scheduler := await _Scheduler(port=0, **network))
    servers += [
        _Nanny(
            scheduler.address,
            worker_class=_Worker,
            env=environment,
            nthreads=CONCURRENT_FILES,
            memory_limit=0,  # or Dask would pause or kill a worker for holding a large image
            local_directory=scratch,
            silence_logs=logging.CRITICAL + 1,
            **network,
        )
        for environment in layout.environments
    ]
    await asyncio.gather(*servers[1:])


async def _stop(servers: list[Any]) -> None:
    """The workers hold nothing worth keeping, and asking them to leave takes seconds."""
    for nanny in servers[1:]:
        nanny.close_gracefully()  # that is, do not restart the worker
    for process in multiprocessing.active_children():
        if process.name.startswith("Dask Worker"):
            process.kill()
    if closings := [asyncio.create_task(server.close()) for server in servers]:
        await asyncio.wait(closings, timeout=CLOSE_SECONDS)
