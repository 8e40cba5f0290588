"""Show which back ends work here, why any is missing, and how to fix it.

The exit status is 1 if a back end is present but fails, and 0 otherwise.
"""

import argparse
import json
import platform
import re
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..errors import BackendUnavailableError, RestorationWarning
from . import messages, options

if TYPE_CHECKING:
    from ..backends.interface import Backend

EXAMPLES = """
rrc-gpu doctor                        # check this machine
rrc-gpu doctor --report report.json   # time it too, and keep the findings
"""
REPORT_VERSION = 1
# A folder's name may hold spaces, so a path runs on to the next quote or semicolon.
_PATH = re.compile(r"""(?<![\w.])(?:[A-Za-z]:|~|\.+)?[/\\]+[^\s/\\][^'";]*""")

Entry = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        type=options.path,
        metavar="FILE",
        help="also time each back end, and write all findings to a new JSON file",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing report")


def run(arguments: argparse.Namespace) -> int:
    if arguments.report is None:
        report = _examine(timed=False)
    else:
        from ..io.atomic import atomic_write

        with atomic_write(arguments.report, arguments.overwrite) as file:
            report = _examine(timed=True)
            file.write(json.dumps(_without_paths(report), indent=1).encode() + b"\n")
    return int(any(entry["status"] == "failed" for entry in report["backends"]))


def _examine(timed: bool) -> Entry:
    import numpy as np

    from ..backends import select_backend
    from ..backends.cuda.inventory import describe_gpus
    from ..backends.cuda.libraries import load_whitening
    from ..engine.self_check import WHOLE_CALLS

    system = f"{platform.system()} {platform.machine()}"
    own, python = __version__, platform.python_version()
    messages.say(f"rrc-gpu {own} on {system}, Python {python}, NumPy {np.__version__}")
    gpus, entries = describe_gpus(), []
    for line in gpus:
        messages.say(line)
    with warnings.catch_warnings(), messages.noting_compilation():
        warnings.simplefilter("ignore", RestorationWarning)  # they would repeat the lines below
        for name, found in (("cuda", _cuda(timed)), ("cpu", _cpu(timed))):
            for entry in found:
                messages.say(f"{name}: {_line(entry)}")
                entries.append({"name": name} | entry)
        messages.say("numpy: ready")
        chosen = select_backend("auto", 1, [*WHOLE_CALLS.values(), load_whitening]).name
        messages.say(f"auto chooses {chosen}")
    return {
        "format": "rrc-gpu doctor",
        "version": REPORT_VERSION,
        "versions": {"rrc-gpu": own, "python": python, "numpy": np.__version__},
        "system": system,
        "gpus": gpus,
        "backends": entries,
    }


def _line(entry: Entry) -> str:
    if entry["status"] == "ready":
        return f"ready ({entry['details']}); self-check passed"
    return f"{'missing' if entry['status'] == 'missing' else 'FAILED'}: {entry['cause']}"


def _cuda(timed: bool) -> Iterator[Entry]:
    from ..backends.cuda import open_device
    from ..backends.cuda.detection import usable_cupy

    try:
        cupy = usable_cupy()
    except BackendUnavailableError as error:
        yield {"status": "missing", "cause": str(error)}
        return
    runtime = cupy.cuda.runtime
    versions = {
        "cupy": cupy.__version__,
        "runtime": runtime.runtimeGetVersion(),
        "driver": runtime.driverGetVersion(),
    }
    for device in range(runtime.getDeviceCount()):
        try:
            backend = open_device(device, waits=False)
        except BackendUnavailableError as error:
            entry: Entry = {"status": "failed", "cause": str(error)}
        else:
            details = f"device {device}, CuPy {cupy.__version__}, {backend.solver} solver"
            with cupy.cuda.Device(device):
                entry = _checked(backend, details, timed)
        yield {"device": device, "versions": versions} | entry


def _cpu(timed: bool) -> Iterator[Entry]:
    from ..backends.cpu import CpuBackend

    try:
        backend = CpuBackend()
    except BackendUnavailableError as error:
        yield {"status": "missing", "cause": str(error)}
    else:
        yield _checked(backend, f"{backend.target}, {backend.workers} threads", timed)


def _checked(backend: "Backend", details: str, timed: bool) -> Entry:
    """Every check runs, whatever the others find, so that one report tells all."""
    from ..analysis.timings import timings
    from ..backends.cuda.detection import summary
    from ..backends.cuda.libraries import solver_disagreement
    from ..backends.self_check import disagreement
    from ..engine.self_check import RARER_CALLS, WHOLE_CALLS

    checks, times = {}, []
    solvers = {"solvers": solver_disagreement} if backend.name == "cuda" else {}
    for name, check in {"steps": disagreement, **WHOLE_CALLS, **RARER_CALLS, **solvers}.items():
        try:
            checks[name] = check(backend) or "passed"
        except Exception as error:
            checks[name] = f"{name} raised {summary(error)}"
    faults = [outcome for outcome in checks.values() if outcome != "passed"]
    try:
        for timing in timings(backend) if timed and not faults else ():
            times.append(timing)
    except Exception as error:
        faults.append(f"timing raised {summary(error)}")
    entry = {"status": "ready", "details": details, "checks": checks, "timings": times}
    if faults:
        other = "cpu" if backend.name == "cuda" else "numpy"
        entry |= {"status": "failed", "cause": f"{details}: {faults[0]}; use --backend {other}"}
    return entry


def _without_paths(value: Any) -> Any:
    """A library's error may name a user's folders."""
    if isinstance(value, dict):
        return {key: _without_paths(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_without_paths, value))
    return _PATH.sub("<path>", value) if isinstance(value, str) else value
