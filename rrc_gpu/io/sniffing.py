"""Tells from a file's first bytes whether it is worth opening, with no format's library."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

from .formats import FORMATS, HEAD_BYTES, Format

SNIFFED_BYTES = 8 * HEAD_BYTES  # gzip's own header and tables come first


def format_of_head(head: bytes) -> Format | None:
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    return next((row for row in FORMATS if re.match(row.signature, head, re.DOTALL)), None)


def format_of_file(path: Path) -> Format | None:
    with suppress(OSError):
        if path.is_file():  # opening a pipe could wait for ever
            with path.open("rb") as file:
                return format_of_head(file.read(SNIFFED_BYTES))
    return None
