"""What FITS, NIfTI and MRC share: raw arrays among headers, in a file that may be gzipped."""

import gzip
import io
import math
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any, NamedTuple

import numpy as np

from ...faults import TRUNCATED, FileFault
from ...page_model import Layout, Page, plain_layout
from ...source import ImageFile, Stack
from .. import format_named, suffix_of
from .value_scaling import Coding

BLOCK = 1 << 22
REAL_DTYPES = (
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *("float32", "float64"),
)
COMPLEX = "it holds complex numbers; restore their magnitude, or each part, as a file of its own"


class Array(NamedTuple):
    start: int
    """In the file, once it is unzipped."""
    stack: Stack
    layout: Layout
    coding: Coding

    @property
    def pages(self) -> int:
        return math.prod(self.stack.shape)

    @property
    def page_bytes(self) -> int:
        layout = self.layout
        return layout.height * layout.width * layout.samples * self.coding.stored.itemsize

    @property
    def end(self) -> int:
        return self.start + self.pages * self.page_bytes


class ArrayFile(ImageFile):
    usual_suffix: str
    dtypes: tuple[str, ...] = REAL_DTYPES
    """What the format can hold."""
    chosen_dtype: np.dtype | None = None
    """Set by `--dtype`: the output stores this, with no scaling."""

    def _read_headers(self) -> None:
        self.arrays: list[Array] = []
        self._lock = threading.Lock()
        self._gzipped = self._file.read(2) == b"\x1f\x8b"
        suffix, row = suffix_of(self.path.name), format_named(self.path.name)
        if not row or row.name != self.format or suffix.endswith(".gz") != self._gzipped:
            suffix = self.usual_suffix + ".gz" * self._gzipped
        self.lossless_suffix = suffix
        try:
            with self.content() as content:
                self._read_arrays(content)
                self._size = content.seek(0, io.SEEK_END)  # which checks gzip's CRC
        except EOFError:
            raise FileFault(TRUNCATED) from None
        self._require(self._data_end())
        if any(sum(size > 1 for size in array.stack.shape) > 1 for array in self.arrays):
            self.native_metadata.append("meaning of the axes")

    def content(self) -> Any:
        """The unzipped file, with a position of its own: a writer copies while pages are read."""
        view = io.BufferedReader(_View(self._file, self._lock))
        return gzip.GzipFile(fileobj=view, mode="rb") if self._gzipped else view

    @property
    def stack(self) -> Stack:
        return self.arrays[0].stack if len(self.arrays) == 1 else super().stack

    def _read_arrays(self, content: IO[bytes]) -> None:
        """Set the attributes, calling `_add_array`."""
        raise NotImplementedError

    def _data_end(self) -> int:
        return self.arrays[-1].end

    def _add_array(
        self, start: int, shape: tuple[int, ...], axes: str, coding: Coding, samples: int = 1
    ) -> Array:
        """`axes` names all but the last two of `shape`. Several `samples` are 8-bit colour."""
        *batch, height, width = shape
        if min(shape) < 1:
            raise FileFault(f"the header gives an empty image, {'×'.join(map(str, shape[::-1]))}")
        grey = Layout(height, width, coding.dtype, "grey", 1)
        layout = grey if samples == 1 else plain_layout(height, width, samples)
        array = Array(start, Stack(tuple(batch), axes), layout, coding)
        self._add_pages(layout, array.pages)
        self.arrays.append(array)
        return array

    def _pages(self) -> Iterator[Page]:
        with self.content() as content:
            for array in self.arrays:
                layout = array.layout
                for stored in self._stored(content, array):
                    samples = array.coding.decode(stored).reshape(layout.height, layout.width, -1)
                    yield Page(samples, layout, self.metadata)

    def _stored(self, content: IO[bytes], array: Array) -> Iterator[np.ndarray]:
        content.seek(array.start)
        for _ in range(array.pages):
            yield np.frombuffer(read_exactly(content, array.page_bytes), array.coding.stored)


class _View(io.RawIOBase):
    def __init__(self, file: IO[bytes], lock: threading.Lock) -> None:
        self._file, self._lock, self._position = file, lock, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        with self._lock:
            end = self._file.seek(0, io.SEEK_END)
        self._position = offset + (0, self._position, end)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        with self._lock:
            self._file.seek(self._position)
            data = self._file.read(min(len(buffer), BLOCK))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


def open_unzipped(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
    return opener(path, "rb")


def read_exactly(content: IO[bytes], size: int) -> bytes:
    data = content.read(size)
    if len(data) < size:
        raise FileFault(TRUNCATED)
    return data


def copy_range(content: IO[bytes], out: IO[bytes], start: int, end: int | None = None) -> None:
    """No `end` means the file's."""
    content.seek(start)
    while data := content.read(BLOCK if end is None else min(BLOCK, end - content.tell())):
        out.write(data)


def zipped_if_named(file: IO[bytes], path: Path) -> AbstractContextManager[Any]:
    if not path.name.lower().endswith(".gz"):
        return nullcontext(file)
    return gzip.GzipFile("", "wb", 4, file, mtime=0)


def spool_beside(path: Path) -> IO[bytes]:
    """For data whose header is known only after it."""
    return SpooledTemporaryFile(BLOCK, dir=str(path.parent))


def shape_of(source: ImageFile) -> tuple[int, ...]:
    """The pages as one array, if they make one."""
    if len({(each.height, each.width, each.samples, each.dtype) for each in source.layouts}) > 1:
        raise FileFault("pages of different sizes or types")
    return (*source.stack.shape, source.layout.height, source.layout.width)
