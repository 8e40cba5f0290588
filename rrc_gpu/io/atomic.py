"""Writes that appear under their final name whole, or not at all."""

import ctypes
import errno
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import ImageFileError
from .temporaries import temporary_for

_EXISTS = "it exists already; --overwrite replaces it"
_AT_FDCWD, _RENAME_NOREPLACE = -100, 1


class NameTakenError(ImageFileError):
    """The name belongs to a file that may not be replaced."""


@contextmanager
def atomic_write(
    path: Path, overwrite: bool = False, before_commit: Callable[[Path], None] | None = None
) -> Iterator[BinaryIO]:
    """A hidden file beside `path`, which takes that name when the block ends without an error.

    `before_commit` is given the finished temporary file, and again before it replaces a file that
    came during that call. An `OSError` becomes an `ImageFileError`.
    """
    temporary = None
    try:
        permissions = _permissions_to_keep(path, overwrite)
        with temporary_for(path) as (temporary, file):
            if permissions is not None:
                with suppress(OSError):  # some file systems have none
                    temporary.chmod(permissions | stat.S_IRUSR | stat.S_IWUSR)
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            _commit(temporary, path, overwrite, before_commit)
        flush_folder(path.parent)
    except OSError as error:
        cause = error.strerror if temporary else why_not_made(error)
        raise ImageFileError(path, cause or str(error)) from error


def make_folder(folder: Path) -> None:
    """Make `folder` and its parents, so that they outlast a power cut."""
    missing = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    for each in reversed(missing):
        each.mkdir(exist_ok=True)
        flush_folder(each.parent)
    folder.mkdir(exist_ok=True)  # it may be a file


def why_not_made(error: OSError) -> str:
    """FAT and SMB refuse names with `:`, `?` and the like, under codes that do not say so."""
    odd = error.errno in (errno.EINVAL, errno.EILSEQ, errno.ENOENT)
    if odd and error.filename and Path(error.filename).parent.is_dir():
        return f"the file system does not take this name ({error.strerror})"
    return error.strerror or str(error)


def _permissions_to_keep(path: Path, overwrite: bool) -> int | None:
    """A private file stays private when it is replaced."""
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return None
    if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
        raise ImageFileError(path, "it exists and is not a regular file")
    if not overwrite:
        raise NameTakenError(path, _EXISTS)
    return mode & 0o777 if stat.S_ISREG(mode) else None


def _commit(
    temporary: Path, path: Path, overwrite: bool, before_commit: Callable[[Path], None] | None
) -> None:
    while True:
        replaces = overwrite and os.path.lexists(path)
        if before_commit is not None:
            before_commit(temporary)
        if replaces:
            temporary.replace(path)
            return
        if _take_free_name(temporary, path):
            return
        if not overwrite:
            raise NameTakenError(path, _EXISTS)


def _take_free_name(temporary: Path, path: Path) -> bool:
    """Unlike a plain rename, this fails if someone else has taken the name in the meantime."""
    if sys.platform == "win32":  # where a rename never replaces, on any file system
        try:
            temporary.rename(path)
        except FileExistsError:
            return False
        return True
    with suppress(OSError, AttributeError):  # FAT, many network mounts and Android have no links
        os.link(temporary, path)
        return True
    if sys.platform == "linux" and (rename := getattr(ctypes.CDLL(None), "renameat2", None)):
        old, new = os.fsencode(temporary), os.fsencode(path)
        if rename(_AT_FDCWD, old, _AT_FDCWD, new, _RENAME_NOREPLACE) == 0:
            return True
    if os.path.lexists(path):
        return False
    temporary.replace(path)
    return True


def flush_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows, write-only folders and some mounts cannot do it. That is not a failed write.
        if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise
