"""Opens an image file by its content."""

import gzip
import os
import re
import stat
from pathlib import Path
from typing import BinaryIO

from .faults import FileFault, blame
from .formats import FORMATS, HEAD_BYTES, missing_extra
from .source import ImageFile

_UNSUPPORTED = {
    rb"v/1\x01": "an OpenEXR image",
    rb"P7\s": "a PAM image",
    rb"8BPS": "a Photoshop document",
    rb"%PDF": "a PDF",
    rb"PK\x03\x04": "a ZIP or .npz archive",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"(\xff\xfeP\0|\xfe\xff\0P\0)[1-6]": "a PNM saved as UTF-16 text",
    rb"version https://git-lfs": "a Git LFS pointer",
}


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
            return _reader_for(file)(path, file, max_pixels)
        except BaseException:
            file.close()
            raise


def _reader_for(file: BinaryIO) -> type[ImageFile]:
    head, rows = file.read(HEAD_BYTES), list(FORMATS)
    if not head:
        raise FileFault("the file is empty")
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
    known = (name for start, name in _UNSUPPORTED.items() if re.match(start, head, re.DOTALL))
    what = next((f"it is {name}, " for name in known), "")
    raise FileFault(f"{what}not a {labels} file")
