"""A Dask cluster on this machine: one worker per GPU, or CPU workers where there is none."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, NamedTuple

from distributed import Nanny, Scheduler, Security, SpecCluster

from ..backends.cores import usable_cores
from . import ClusterError
from .local import LANES
from .tasks import Job

# Without a host, Dask listens on every interface, and it runs whatever code it is sent.
_HOST = "127.0.0.1"
_CORES_PER_WORKER = 4  # more workers would hold more images in memory, and gain little


class Layout(NamedTuple):
    environments: list[dict[str, str]]
    """What each worker adds to its environment."""
    threads: int
    """The CPU threads of each worker's engine."""


def lay_out(gpus: list[str], cores: int, files: int) -> Layout:
    if gpus:
        environments = [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus[:files]]
    else:
        environments = [{}] * min(max(cores // _CORES_PER_WORKER, 2), cores, files)
    return Layout(environments, max(cores // len(environments), 1))


@contextmanager
def local_cluster(job: Job, files: int) -> Iterator[tuple[SpecCluster, int]]:
    """Yield the cluster, and how many threads each worker's engine may use."""
    layout = lay_out(_gpus() if job.backend == "cuda" else [], job.workers or usable_cores(), files)
    # Throw-away keys keep the other users of a shared machine out.
    security = Security.temporary() if find_spec("cryptography") else Security()
    network: dict[str, Any] = {
        "host": _HOST,
        "protocol": "tls" if security.require_encryption else "tcp",
        "security": security,
        "dashboard": False,
        "dashboard_address": f"{_HOST}:0",
    }
    with tempfile.TemporaryDirectory(prefix="rrc-gpu-", ignore_cleanup_errors=True) as scratch:
        # Dask's memory limit would pause or kill a worker for holding a large image.
        options = {**network, "nthreads": LANES, "memory_limit": 0, "local_directory": scratch}
        workers = {
            number: {"cls": Nanny, "options": {**options, "env": environment, "silence_logs": 60}}
            for number, environment in enumerate(layout.environments)
        }
        scheduler = {"cls": Scheduler, "options": {**network, "port": 0}}
        try:
            cluster = SpecCluster(workers, scheduler, security=security)
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"cannot start local Dask workers: {error}") from None
        with cluster:
            yield cluster, layout.threads


def _gpus() -> list[str]:
    return []
