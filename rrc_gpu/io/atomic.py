"""Writes that appear under their final name whole, or not at all."""

import hashlib
import os
import re
import secrets
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import ImageFileError

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{8}\.rrc-part", re.DOTALL)
_LONGEST_NAME = 200  # in bytes; it leaves room for the rest within the usual 255
_EXISTS = "it exists already; --overwrite replaces it"


def stand_in(output_name: str) -> str:
    """The output's name as its temporary files spell it."""
    encoded = os.fsencode(output_name)
    if len(encoded) <= _LONGEST_NAME:
        return output_name
    return f"{output_name[:32]}~{hashlib.sha256(encoded).hexdigest()[:16]}"


def output_name_of(temporary_name: str) -> str | None:
    """The `stand_in` of the output that a temporary file was for, or None for any other file."""
    match = _TEMPORARY.fullmatch(temporary_name)
    return match[1] if match else None


def is_temporary_of(temporary_name: str, output_name: str) -> bool:
    return output_name_of(temporary_name) == stand_in(output_name)


@contextmanager
def atomic_write(
    path: Path, overwrite: bool = False, before_commit: Callable[[Path], None] | None = None
) -> Iterator[BinaryIO]:
    """A hidden file beside `path`, which takes that name when the block ends without an error.

    `before_commit` is given the finished temporary file. An `OSError` becomes an `ImageFileError`.
    """
    temporary = path.parent / f".{stand_in(path.name)}.{secrets.token_hex(4)}.rrc-part"
    try:
        permissions = _permissions_to_keep(path, overwrite)
        with temporary.open("xb") as file:
            if permissions is not None:
                with suppress(OSError):  # some file systems have none
                    temporary.chmod(permissions | stat.S_IRUSR | stat.S_IWUSR)
            yield file
            file.flush()
            os.fsync(file.fileno())
        if before_commit is not None:
            before_commit(temporary)
        _commit(temporary, path, overwrite)
    except OSError as error:
        raise ImageFileError(path, error.strerror or str(error)) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _permissions_to_keep(path: Path, overwrite: bool) -> int | None:
    """A private file stays private when it is replaced."""
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return None
    if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
        raise ImageFileError(path, "it exists and is not a regular file")
    if not overwrite:
        raise ImageFileError(path, _EXISTS)
    return mode & 0o777 if stat.S_ISREG(mode) else None


def _commit(temporary: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        # Unlike a rename, a link fails if someone else has taken the name in the meantime.
        with suppress(OSError):  # FAT and many network mounts have no links
            os.link(temporary, path)
            return
        if os.path.lexists(path):
            raise ImageFileError(path, _EXISTS)
    temporary.replace(path)
