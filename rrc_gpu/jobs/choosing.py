"""Settles a job's back end before its first file, so that `auto` passes over a faulty GPU."""

from ..api.self_check import checks_for, deblocking_checks, deblurring_checks
from ..backends import select_backend
from .tasks import Job


def backend_name(job: Job, stack: bool) -> str:
    options = job.options
    if job.command == "deblock":
        checks = deblocking_checks()
    elif job.command == "deblur":
        checks = deblurring_checks(options["psf"].kernel.weights.ndim)
    else:
        checks = checks_for(options.get("sigma") is None, stack, options.get("noise", "auto"))
    return select_backend(job.backend, job.workers, checks).name
