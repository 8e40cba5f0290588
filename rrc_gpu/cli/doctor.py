"""Show which back ends work here, why any is missing, and how to fix it."""

import argparse
import platform
import warnings
from collections.abc import Iterator

from ..errors import BackendUnavailableError, RestorationWarning
from ..jobs import package_version
from . import messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 1 if a back end is present but fails, and 0 otherwise."


def run(arguments: argparse.Namespace) -> int:
    import numpy as np

    from ..backends import available_backends
    from ..backends.cuda.inventory import describe_gpus

    system = f"{platform.system()} {platform.machine()}"
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    messages.say(f"rrc-gpu {package_version()} on {system}, {versions}")
    for line in describe_gpus():
        messages.say(line)
    healthy = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RestorationWarning)  # they would repeat the lines below
        for name, findings in (("cuda", _check_cuda()), ("cpu", _check_cpu())):
            for line, sound in findings:
                messages.say(f"{name}: {line}")
                healthy &= sound
        messages.say("numpy: ready")
        messages.say(f"auto chooses {available_backends()[0]}")
    return 0 if healthy else 1


def _check_cuda() -> Iterator[tuple[str, bool]]:
    from ..backends.cuda import open_device
    from ..backends.cuda.detection import usable_cupy

    try:
        cupy = usable_cupy()
    except BackendUnavailableError as error:
        yield f"missing: {error}", True
        return
    for device in range(cupy.cuda.runtime.getDeviceCount()):
        try:
            solver = open_device(device, waits=True).solver
        except BackendUnavailableError as error:
            yield f"FAILED: {error}", False
        else:
            details = f"device {device}, CuPy {cupy.__version__}, {solver} solver"
            yield f"ready ({details}); self-check passed", True


def _check_cpu() -> Iterator[tuple[str, bool]]:
    from ..backends.cpu import CpuBackend
    from ..backends.self_check import disagreement

    try:
        backend = CpuBackend()
    except BackendUnavailableError as error:
        yield f"missing: {error}", True
        return
    details = f"{backend.target}, {backend.workers} threads"
    if wrong := disagreement(backend):
        yield f"FAILED its self-check ({details}): {wrong}; use --backend numpy", False
    else:
        yield f"ready ({details}); self-check passed", True
