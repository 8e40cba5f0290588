"""The hidden files that outputs are written to, and who may remove them.

A name is `.OUTPUT.RUN-DOMAIN-RANDOM.rrc-part`, and the writer holds a lock on the file. Many shared
volumes keep locks to one host, so a free lock proves the writer dead only in its `_lock_domain`.
"""

import hashlib
import os
import re
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO

# Names from earlier versions have no RUN and DOMAIN.
_NAME = re.compile(r"\..+\.(?:(?P<run>\w{8})-(?P<domain>\w{8})-)?[0-9a-f]{8}\.rrc-part", re.DOTALL)
_LONGEST_NAME = 200  # in bytes; it leaves room for the rest within the usual 255
_ABANDONED_SECONDS = 7 * 24 * 3600
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_F_OFD_SETLK = 37  # a Python that was built against an old C library lacks the name
_run = ContextVar("run", default="")


def shortened_name(output_name: str) -> str:
    """The output's name, or its start and a hash if it is too long to be part of another name."""
    encoded = os.fsencode(output_name)
    if len(encoded) <= _LONGEST_NAME:
        return output_name
    return f"{output_name[:32]}~{hashlib.sha256(encoded).hexdigest()[:16]}"


@contextmanager
def writing_for(run: str) -> Iterator[None]:
    """Mark the temporary files made meanwhile as those of `run`."""
    token = _run.set(run)
    try:
        yield
    finally:
        _run.reset(token)


@contextmanager
def temporary_for(output: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A new file beside `output`. It is in use until the block ends, even if it is closed."""
    prefix = f".{shortened_name(output.name)}.{_tag(_run.get())}-{_lock_domain(output.parent)}"
    while True:
        path = output.parent / f"{prefix}-{os.urandom(4).hex()}.rrc-part"
        with ExitStack() as stack:
            stack.callback(_remove, path)
            file = stack.enter_context(path.open("xb"))
            try:
                lock(file)
                stack.callback(os.close, os.dup(file.fileno()))  # it keeps the lock
            except BlockingIOError:
                continue  # another job saw it before it was locked, and is removing it
            except OSError:
                pass  # there are no locks here, so nobody will find this one free
            if os.path.lexists(path):
                yield path, file
                return


def remove_leftovers(folder: Path, run: str) -> None:
    """Remove the temporary files of `run`, which is over, and those of dead writers."""
    with suppress(OSError):
        domain = _lock_domain(folder)
        for path in folder.iterdir():
            if match := _NAME.fullmatch(path.name):
                with suppress(OSError):
                    if match["run"] == _tag(run):
                        path.unlink()
                    elif match["domain"] == domain:
                        with path.open("rb") as file:  # it may be another user's
                            lock(file)
                            path.unlink()
                    elif time.time() - path.lstat().st_mtime > _ABANDONED_SECONDS:
                        path.unlink()


def _lock_domain(folder: Path) -> str:
    """Equal for processes that reach `folder` through one kernel and mount, in any container."""
    try:
        status = folder.stat()
        return _tag(f"{_BOOT_ID.read_text()} {status.st_dev} {status.st_ino}")
    except OSError:
        return os.urandom(4).hex()


def _tag(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


def lock(file: BinaryIO) -> None:
    """Lock one byte far past the end: on SMB, a lock on the content would keep readers out."""
    if sys.platform != "linux" or not find_spec("fcntl"):
        raise OSError("open file description locks need Linux")
    import fcntl

    kind = fcntl.F_WRLCK if file.writable() else fcntl.F_RDLCK
    fcntl.fcntl(file, _F_OFD_SETLK, struct.pack("hhqqq", kind, 0, 1 << 62, 1, 0))


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
