"""Settles a job's back end before its first file, so that `auto` passes over a faulty GPU."""

from ..api.self_check import WHOLE_CALLS, checks_for
from ..backends import select_backend
from .tasks import Job


def backend_name(job: Job) -> str:
    stack = job.options.get("stack", "frames") != "frames"
    checks = checks_for(job.options.get("sigma") is None, stack)
    checks = [WHOLE_CALLS["deblock"]] if job.command == "deblock" else checks
    return select_backend(job.backend, job.workers, checks).name
