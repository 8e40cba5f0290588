"""Opens an image file by its content."""

import gzip
import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from .faults import FileFault, blame
from .foreign import camera_raw, other_format
from .formats import FORMATS, HEAD_BYTES, missing_extra
from .source import ImageFile


def open_image(path: str | os.PathLike[str], max_pixels: int | None = None) -> ImageFile:
    """Read and check a file's headers, decoding nothing. Use the result in a `with` block.

    Raises `ImageFileError` for a file that is unreadable, of no supported format, truncated, or has
    a frame of more than `max_pixels` (by default `MAX_PIXELS`).
    """
    path = Path(path)
    with blame(path):
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # opening a pipe could wait for ever
            raise FileFault("it is a folder" if stat.S_ISDIR(mode) else "not a regular file")
        file = path.open("rb")
        try:
            return _reader_for(path, file)(path, file, max_pixels)
        except BaseException:
            file.close()
            raise


def _reader_for(path: Path, file: BinaryIO) -> type[ImageFile]:
    head, rows = file.read(HEAD_BYTES), list(FORMATS)
    if not head:
        raise FileFault("the file is empty")
    if cause := camera_raw(path, head):
        raise FileFault(cause)
    if is_zipped := head.startswith(b"\x1f\x8b"):  # these formats' readers unzip for themselves
        file.seek(0)
        with gzip.GzipFile(fileobj=file) as unzipped:
            head = unzipped.read(HEAD_BYTES)
        rows = [row for row in FORMATS if ".gz" in row.suffixes]
    for row in rows:
        if re.match(row.signature, head, re.DOTALL):
            if not row.is_installed:
                raise FileFault(missing_extra(row))
            return row.load("READER")
    labels = f"{', '.join(row.label for row in rows[:-1])} or {rows[-1].label}"
    if is_zipped:
        raise FileFault(f"it is gzipped, and not a {labels} file: unzip it first")
    raise FileFault(other_format(head) or f"not a {labels} file")
