"""The `rrc-gpu` command. Each subcommand is a module with `EXAMPLES`, `add_arguments`, `run`."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import BackendUnavailableError, ImageFileError
from ..jobs import ClusterError, UsageError
from . import messages, process
from .parsing import parse
from .signals import Terminated, stopping_on_signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status."""
    if is_own := process.is_own_process():
        process.prepare()
    status = _run(argv)
    threads = sys.modules.get("rrc_gpu.jobs.threads")
    if status > 128 and threads is not None and threads.threads_at_work():
        # Stopped in a long library call, which might crash if Python shut down around it.
        os._exit(status)
    if is_own:
        gc.freeze()  # or Python would search all modules for garbage as it ends
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        with stopping_on_signals(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: messages.warn(message)
            arguments = parse(sys.argv[1:] if argv is None else argv)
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
        return 128 + stop.args[0]
    except KeyboardInterrupt:
        messages.note("rrc-gpu: interrupted")
        return 130
    except BrokenPipeError:
        # The reader has gone, as under `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
