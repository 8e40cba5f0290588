"""The hidden folder in which a store is made, and from which a job resumes.

It is `.OUTPUT.DIGEST.rrc-store`, where the digest is of the input, the settings and `FORMAT`. It
holds `lock`, the unfinished `store`, and in `done` a file for each region that is written. That is
empty, or says what was found there.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..errors import ImageFileError
from ..io.atomic import NameTakenError, flush_folder
from ..io.faults import blame
from ..io.formats.tiff import ome
from ..io.formats.zarr.chunks import Chunk, chunk_files, chunk_of
from ..io.formats.zarr.stores import Image, Level, is_nested_unstated, open_array
from ..io.formats.zarr.writing import add_history
from ..io.retyping import as_type
from ..io.sniffing import files_in
from ..io.temporaries import lock, shortened_name
from ..operations.base import Report
from .guard import WORKSPACE_SUFFIX
from .tasks import Job

FORMAT = 1
Region = tuple[range, ...]
_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")


class Workspace:
    def __init__(self, source: Path, output: Path, fingerprint: str, job: Job) -> None:
        self._source, self._output, self._resumes = source, output, job.resume
        digest = hashlib.sha256(
            json.dumps([FORMAT, fingerprint, job.settings], sort_keys=True).encode()
        )
        self._prefix = f".{shortened_name(output.name)}."
        self._folder = output.absolute().with_name(
            f"{self._prefix}{digest.hexdigest()[:16]}{WORKSPACE_SUFFIX}"
        )
        self.store, self._done = self._folder / "store", self._folder / "done"

    def __enter__(self) -> Self:
        with blame(self._output):
            self._folder.mkdir(exist_ok=True)
            self._lock = (self._folder / "lock").open("ab")
            if _is_locked(self._lock):
                self._lock.close()
                raise ImageFileError(self._output, "another job is writing it")
            if not (self._resumes and self.store.is_dir()):
                for folder in (self._done, self.store):
                    shutil.rmtree(folder, ignore_errors=True)
            self._done.mkdir(exist_ok=True)
            self.store.mkdir(exist_ok=True)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """The work stays for `--resume`, unless the input is at fault: a mended one starts anew."""
        names = str(self._source), str(self._source.absolute())
        is_bad_input = isinstance(error, ImageFileError) and error.path in names
        if error is None or is_bad_input or not any(self._done.iterdir()):
            shutil.rmtree(self._folder, ignore_errors=True)
        self._lock.close()

    def unfinished(self, level: Level, regions: dict[Region, set[Chunk]]) -> list[Region]:
        """A mark counts only while the region's chunks are there too."""
        folder = self.store / level.path
        there = {c for c, key in chunk_files(self.store, level) if (folder / key).stat().st_size}
        return [
            r for r, own in regions.items() if not (self._mark(level, r).exists() and own <= there)
        ]

    def mark_done(self, level: Level, region: Region, report: Report | None) -> None:
        with blame(self._output):
            self._mark(level, region).write_text(json.dumps(report) if report else "")

    def first_report(self, level: Level, regions: Iterable[Region]) -> Report | None:
        """Whichever region was finished first, and by whichever run."""
        for region in regions:
            with suppress(OSError, ValueError, TypeError):
                return Report(*json.loads(self._mark(level, region).read_bytes()))
        return None

    def _mark(self, level: Level, region: Region) -> Path:
        spans = [(span.start, span.stop) for span in region]
        return (
            self._done / hashlib.sha256(json.dumps([level.path, spans]).encode()).hexdigest()[:24]
        )

    def make_arrays(self, image: Image, dtype: str | None) -> None:
        """With the input's own metadata, unless the type changes."""
        for level in image.levels:
            folder = self.store / level.path
            folder.mkdir(parents=True, exist_ok=True)
            if dtype not in (None, image.dtype):
                _create_like(open_array(self._source, level.path), folder, dtype)
                continue
            for name in _ARRAY_METADATA:
                with suppress(FileNotFoundError):
                    _copy(self._source / level.path / name, folder / name)
            if is_nested_unstated(self._source / level.path):
                stated = json.loads((folder / ".zarray").read_bytes()) | {
                    "dimension_separator": "/"
                }
                (folder / ".zarray").write_text(json.dumps(stated, indent=2))

    def finish(self, images: Sequence[Image], dtype: str | None, history: str) -> None:
        """Copy all that was not restored, such as labels. The groups' metadata is among that."""
        levels = {level.path: level for image in images for level in image.levels}

        def is_restored(key: str) -> bool:
            for folder in Path(key).parents:
                if level := levels.get(folder.as_posix().removeprefix(".")):
                    own = Path(key).relative_to(folder).as_posix()
                    return own in _ARRAY_METADATA or chunk_of(own, len(level.shape)) is not None
            return False

        for key in files_in(self.store):
            if key.endswith(".partial"):  # zarr's own temporary file, which a kill left
                (self.store / key).unlink()
        for key in files_in(self._source):
            if not is_restored(key):
                (self.store / key).parent.mkdir(parents=True, exist_ok=True)
                _copy(self._source / key, self.store / key)
        if dtype and (xml := self.store / "OME" / "METADATA.ome.xml").exists():
            xml.write_bytes(ome.retyped(xml.read_bytes(), dtype))
        is_changed = dtype or any(is_nested_unstated(self._source / path) for path in levels)
        if is_changed and "" not in levels and _is_consolidated(self.store):
            zarr.consolidate_metadata(self.store)
        add_history(self.store, history)

    def commit(self, overwrite: bool, before_commit: Callable[[Path], None]) -> None:
        before_commit(self.store)
        with blame(self._output):
            if os.path.lexists(self._output):
                if not overwrite:
                    raise NameTakenError(self._output, "it exists already; --overwrite replaces it")
                shutil.rmtree(self._folder / "replaced", ignore_errors=True)
                self._output.rename(self._folder / "replaced")
            self.store.rename(self._output)
            flush_folder(self._output.parent)
        self._remove_abandoned()

    def _remove_abandoned(self) -> None:
        """Those of this output under other settings, or from an earlier state of the input."""
        pattern = re.compile(re.escape(self._prefix) + r"[0-9a-f]{16}\.rrc-store")
        for folder in self._folder.parent.iterdir():
            if pattern.fullmatch(folder.name) and folder != self._folder:
                with suppress(OSError), (folder / "lock").open("ab") as file:
                    lock(file)
                    shutil.rmtree(folder)


def _is_locked(file: BinaryIO) -> bool:
    """By another process. Otherwise this one now has the lock, where there are such things."""
    try:
        lock(file)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as data, target.open("wb") as file:
        shutil.copyfileobj(data, file)
        file.flush()
        os.fsync(file.fileno())


def _is_consolidated(store: Path) -> bool:
    root = store / "zarr.json"
    return (store / ".zmetadata").exists() or (
        root.exists() and bool(json.loads(root.read_bytes()).get("consolidated_metadata"))
    )


def _create_like(array: Any, folder: Path, dtype: str) -> None:
    metadata = array.metadata
    is_v2 = metadata.zarr_format == 2
    size = np.dtype(dtype).itemsize
    compressors = [
        replace(codec, typesize=size) if isinstance(codec, BloscCodec) else codec
        for codec in array.compressors
    ]
    for name in _ARRAY_METADATA:  # and not the chunks, which an earlier run may have made
        (folder / name).unlink(missing_ok=True)
    zarr.create_array(
        folder,
        shape=array.shape,
        dtype=dtype,
        chunks=array.chunks,
        shards=array.shards,
        compressors=compressors or None,
        fill_value=None
        if metadata.fill_value is None
        else as_type(np.array([array.fill_value]), dtype)[0],
        attributes=dict(array.attrs),
        zarr_format=metadata.zarr_format,
        chunk_key_encoding={"name": "v2", "separator": metadata.dimension_separator}
        if is_v2
        else metadata.chunk_key_encoding,
        dimension_names=None if is_v2 else metadata.dimension_names,
    )
