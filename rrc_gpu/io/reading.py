"""Opens an image file by its content."""

import gzip
import io
import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from ..errors import ImageFileError, NoPictureError
from .faults import FileFault, blame
from .foreign import camera_raw, microscope_format, other_format
from .formats import FORMATS, HEAD_BYTES, Format, missing_extra
from .sniffing import format_of_file, is_store
from .source import ImageFile


def open_image(path: str | os.PathLike[str], max_pixels: int | None = None) -> ImageFile:
    """Read and check a file's headers, decoding nothing. Use the result in a `with` block.

    Raises `ImageFileError` for a file that is unreadable, of no supported format, truncated, or has
    a frame of more than `max_pixels` (by default `MAX_PIXELS`).
    """
    path = Path(path)
    with blame(path):
        if is_store(path) and (row := format_of_file(path)):
            return _reader(row)(path, io.BytesIO(), max_pixels)
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):  # opening a pipe could wait for ever
            raise FileFault("it is a folder" if stat.S_ISDIR(mode) else "not a regular file")
        file = path.open("rb")
        try:
            return _reader_for(path, file)(path, file, max_pixels)
        except BaseException:
            file.close()
            raise


def why_no_picture(path: Path, row: Format) -> str | None:
    """From the headers alone. Any other fault is left for `open_image` to report."""
    try:
        with blame(path):
            if row.may_hold_data:
                row.load("check_is_picture")(path)
    except ImageFileError as error:
        return error.cause if isinstance(error, NoPictureError) else None
    return None


def _reader(row: Format) -> type[ImageFile]:
    if not row.is_installed:
        raise FileFault(missing_extra(row))
    return row.load("READER")


def _reader_for(path: Path, file: BinaryIO) -> type[ImageFile]:
    head, rows = file.read(HEAD_BYTES), list(FORMATS)
    if not head:
        raise FileFault("the file is empty")
    if cause := camera_raw(path, head):
        raise FileFault(cause)
    if head[4:8] == b"jP  " and (cause := microscope_format(path)):
        raise FileFault(f"it is {cause}")
    if is_zipped := head.startswith(b"\x1f\x8b"):  # these formats' readers unzip for themselves
        file.seek(0)
        with gzip.GzipFile(fileobj=file) as unzipped:
            head = unzipped.read(HEAD_BYTES)
        rows = [row for row in FORMATS if ".gz" in row.suffixes]
    for row in rows:
        if re.match(row.signature, head, re.DOTALL):
            return _reader(row)
    labels = f"{', '.join(row.label for row in rows[:-1])} or {rows[-1].label}"
    if is_zipped:
        raise FileFault(f"it is gzipped, and not a {labels} file: unzip it first")
    raise FileFault(other_format(head) or f"not a {labels} file")
