"""The record of how an output was made, which is what lets a job resume.

Each output has a record of its own, so shards and workers share no file and need no locks. It is
stored before the output takes its final name, so no finished output is ever without one.
"""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from ..frozen import frozen
from ..io.atomic import atomic_write, make_folder
from ..io.sniffing import files_in
from ..io.temporaries import shortened_name

RECORD_FORMAT = 1
RECORD_FOLDER = ".rrc-gpu"
_ATTRIBUTE = "user.rrc-gpu"


@frozen
class Record:
    input: str
    """The input's path from the output's folder."""
    input_sha256: str
    output_sha256: str
    settings: dict[str, Any]
    run: str
    """Tells a worker that repeats a lost task that the output is this run's own."""
    backend: str | None
    found: dict[str, Any] | None

    def encode(self) -> bytes:
        return json.dumps({"format": RECORD_FORMAT, **asdict(self)}).encode() + b"\n"


def sha256_of(path: Path) -> str:
    """A store may hold terabytes, so it is known by its files' names, sizes and times."""
    if path.is_dir():
        digest = hashlib.sha256()
        for key in files_in(path):
            status = (path / key).stat()
            digest.update(json.dumps([key, status.st_size, status.st_mtime_ns]).encode())
        return digest.hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def record_path(output: Path) -> Path:
    return output.parent / RECORD_FOLDER / f"{shortened_name(output.name)}.json"


def store_record(output: Path, record: Record) -> list[Record]:
    """Returns the records that it displaced."""
    path = record_path(output)
    make_folder(path.parent)
    displaced: list[Record] = []
    with atomic_write(path, True, lambda _: displaced.extend(records_of(output))) as file:
        file.write(record.encode())
    return displaced


def attach_record(file: Path, record: Record) -> None:
    """Keep the record in an extended attribute of `file`, where there are such things."""
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(file, _ATTRIBUTE, record.encode())


def records_of(output: Path) -> Iterator[Record]:
    """The records that claim `output`. One that is damaged or of a later format does not count."""
    with suppress(OSError, ValueError):
        yield _decode(record_path(output).read_bytes())
    if hasattr(os, "getxattr"):
        with suppress(OSError, ValueError):
            yield _decode(os.getxattr(output, _ATTRIBUTE))


def _decode(stored: bytes) -> Record:
    match json.loads(stored):
        case {"format": version, "input": str(), "settings": dict()} as values if (
            version == RECORD_FORMAT
        ):
            return Record(**{field.name: values.get(field.name) for field in fields(Record)})
    raise ValueError("not a record")
