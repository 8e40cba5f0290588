"""The hidden folder in which a store is made, and from which a job resumes.

It is `.OUTPUT.DIGEST.rrc-store`, where the digest is of the input, the settings and `FORMAT`. It
holds `lock`, the unfinished `store`, and in `done` an empty file for each region that is written.
"""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import zarr

from ...errors import ImageFileError
from ...io.atomic import NameTakenError, flush_folder
from ...io.faults import blame
from ...io.formats.zarr.stores import Image, Level, open_array
from ...io.sniffing import files_in
from ...io.temporaries import lock, shortened_name
from ..tasks import Job
from .regions import Region, chunk_index

FORMAT = 1
_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")


class Workspace:
    def __init__(self, source: Path, output: Path, fingerprint: str, job: Job) -> None:
        self._source, self._output, self._resumes = source, output, job.resume
        digest = hashlib.sha256(
            json.dumps([FORMAT, fingerprint, job.settings], sort_keys=True).encode()
        )
        self._prefix = f".{shortened_name(output.name)}."
        self._folder = output.absolute().with_name(
            f"{self._prefix}{digest.hexdigest()[:16]}.rrc-store"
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
        is_bad_input = isinstance(error, ImageFileError) and error.path == str(
            self._source.absolute()
        )
        if error is None or is_bad_input or not any(self._done.iterdir()):
            shutil.rmtree(self._folder, ignore_errors=True)
        self._lock.close()

    def is_done(self, level: Level, region: Region) -> bool:
        return self._mark(level, region).exists()

    def mark_done(self, level: Level, region: Region) -> None:
        with blame(self._output):
            self._mark(level, region).touch()

    def _mark(self, level: Level, region: Region) -> Path:
        spans = [(span.start, span.stop) for span in region]
        return (
            self._done / hashlib.sha256(json.dumps([level.path, spans]).encode()).hexdigest()[:24]
        )

    def make_arrays(self, image: Image, dtype: str | None) -> None:
        """With the input's own metadata, unless the type changes."""
        for level in image.levels:
            folder = self.store / level.path
            if self.is_done(level, ()):
                continue
            folder.mkdir(parents=True, exist_ok=True)
            if dtype in (None, image.dtype):
                for name in _ARRAY_METADATA:
                    with suppress(FileNotFoundError):
                        _copy(self._source / level.path / name, folder / name)
            else:
                _create_like(open_array(self._source, level.path), folder, dtype)
            self.mark_done(level, ())

    def finish(self, images: Sequence[Image], dtype: str | None) -> None:
        """Copy all that was not restored, such as labels. The groups' metadata is among that."""
        levels = {level.path: level for image in images for level in image.levels}

        def is_restored(key: str) -> bool:
            for folder in Path(key).parents:
                if level := levels.get(folder.as_posix().removeprefix(".")):
                    own = Path(key).relative_to(folder).as_posix()
                    return own in _ARRAY_METADATA or chunk_index(own, len(level.shape)) is not None
            return False

        for key in files_in(self.store):
            if key.endswith(".partial"):  # zarr's own temporary file, which a kill left
                (self.store / key).unlink()
        for key in files_in(self._source):
            if not is_restored(key):
                (self.store / key).parent.mkdir(parents=True, exist_ok=True)
                _copy(self._source / key, self.store / key)
        if dtype and "" not in levels and _is_consolidated(self.store):
            zarr.consolidate_metadata(self.store)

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
    zarr.create_array(
        folder,
        shape=array.shape,
        dtype=dtype,
        chunks=array.chunks,
        shards=array.shards,
        compressors=array.compressors or None,
        fill_value=np.nan_to_num(array.fill_value or 0) if "int" in dtype else array.fill_value,
        attributes=dict(array.attrs),
        zarr_format=metadata.zarr_format,
        chunk_key_encoding={"name": "v2", "separator": metadata.dimension_separator}
        if is_v2
        else metadata.chunk_key_encoding,
        dimension_names=None if is_v2 else metadata.dimension_names,
        overwrite=True,
    )
