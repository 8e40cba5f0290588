"""Tells from a file's first bytes whether it is worth opening, with no format's library."""

import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .formats import FORMATS, HEAD_BYTES, Format, format_named

SNIFFED_BYTES = 8 * HEAD_BYTES  # gzip's own header and tables come first


def format_of_head(head: bytes) -> Format | None:
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, HEAD_BYTES)
    return next((row for row in FORMATS if re.match(row.signature, head, re.DOTALL)), None)


def format_of_file(path: Path) -> Format | None:
    if is_store(path):
        return format_named("a.zarr")
    with suppress(OSError):
        if path.is_file():  # opening a pipe could wait for ever
            with path.open("rb") as file:
                return format_of_head(file.read(SNIFFED_BYTES))
    return None


def is_store(path: Path) -> bool:
    """Whether it is a Zarr store: a folder that is one image."""
    return any(os.path.lexists(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))


def is_array_store(path: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads((path / "zarr.json").read_bytes()).get("node_type") == "array"
    return os.path.lexists(path / ".zarray")


def files_in(folder: Path, above: tuple[str, ...] = ()) -> Iterator[str]:
    """Their paths from there, in order. Links are followed, except back to a folder on the way."""
    if (real := os.path.realpath(folder)) in above:
        return
    for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
        if entry.is_dir():
            yield from (f"{entry.name}/{key}" for key in files_in(Path(entry), (*above, real)))
        else:
            yield entry.name
