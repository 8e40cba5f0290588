"""The `rrc-gpu` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from ..errors import BackendUnavailableError, ImageFileError
from ..jobs import ClusterError, UsageError, package_version
from . import messages
from .signals import Terminated, stopping_on_signals

_COMMANDS = ("denoise", "deblock", "estimate", "compare", "inspect", "doctor")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        messages.say(f"rrc-gpu {package_version()}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="rrc-gpu", description="Remove noise and JPEG artefacts from images, with no training."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"{__name__}.{name}")
        summary = (module.__doc__ or name).splitlines()[0]
        command = commands.add_parser(name, help=summary, description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    status = _run(argv)
    threads = sys.modules.get("rrc_gpu.jobs.threads")
    if status > 128 and threads is not None and threads.threads_at_work():
        # Stopped in a long library call, which might crash if Python shut down around it.
        os._exit(status)
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        with stopping_on_signals(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: messages.warn(message)
            arguments = _parser().parse_args(argv)
            status = arguments.run(arguments)
            sys.stdout.flush()
            return status
    except (UsageError, BackendUnavailableError) as error:
        messages.error(error)
        return 2
    except (ImageFileError, ClusterError) as error:
        messages.error(error)
        return 1
    except MemoryError:
        messages.error("out of memory")
        return 1
    except Terminated as stop:
        return 128 + stop.signal_number
    except KeyboardInterrupt:
        messages.note("rrc-gpu: interrupted")
        return 130
    except BrokenPipeError:
        # The reader has gone, as under `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
