"""NumPy's .npy. The data is only ever read as numbers, so no pickle is loaded."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from ..faults import FileFault
from ..page_model import Colour, Layout, Page, stretched
from ..source import ImageFile, Stack, Writer
from .shared.raw_arrays import shape_of

_MOST_CHANNELS = 4
_BLOCK = 1 << 24


class NpyFile(ImageFile):
    format = "npy"
    declares_rgb = False
    lossless_suffix = ".npy"

    def _read_headers(self) -> None:
        version = npy_format.read_magic(self._file)
        # Version 3 differs from 2 only in the encoding of field names.
        read = (
            npy_format.read_array_header_1_0
            if version[0] == 1
            else npy_format.read_array_header_2_0
        )
        self.shape, self._fortran, self.stored_dtype = read(self._file)
        self._start = self._file.tell()
        shape, dtype = self.shape, self.stored_dtype
        if dtype.hasobject:
            raise FileFault("it holds pickled Python objects, which are never loaded")
        if dtype.kind not in "buif":
            raise FileFault(f"it holds {dtype.name} values, not real numbers")
        if len(shape) < 2 or min(shape) < 0:
            raise FileFault(f"an image needs two axes or more, but the shape is {shape}")
        has_channels = len(shape) > 2 and shape[-1] <= _MOST_CHANNELS
        *batch, height, width, channels = shape if has_channels else (*shape, 1)
        self._batch = tuple(batch)
        colour: Colour = "grey" if channels == 1 else "rgb" if channels == 3 else "channels"
        bilevel = dtype.kind == "b"
        working = np.dtype(np.uint8) if bilevel else dtype.newbyteorder("=")
        layout = Layout(height, width, working, colour, channels, maximum=1 if bilevel else None)
        if 0 in shape:
            self.layouts[layout] = 0
        else:
            self._add_pages(layout, math.prod(batch))
        self._require(self._start + math.prod(shape) * dtype.itemsize)

    @property
    def stack(self) -> Stack:
        return Stack(self._batch, "Q" * len(self._batch))

    def _pages(self) -> Iterator[Page]:
        layout = self.layout
        shape = (layout.height, layout.width, layout.samples)
        for number in range(self.page_count):
            if self._fortran:
                values = self._gather(number, math.prod(shape)).reshape(shape, order="F")
            else:
                values = self._values(number * math.prod(shape), math.prod(shape)).reshape(shape)
            samples = stretched(values.astype(layout.dtype, order="C"), layout.maximum)
            yield Page(samples, layout, self.metadata)

    def _values(self, first: int, count: int) -> np.ndarray:
        size = self.stored_dtype.itemsize
        return np.frombuffer(
            self._read(self._start + first * size, count * size), self.stored_dtype
        )

    def _gather(self, number: int, count: int) -> np.ndarray:
        """In Fortran order a page is spread over the whole file, which is scanned in blocks."""
        stride, batch = self.page_count, self._batch or (1,)
        first = int(np.ravel_multi_index(np.unravel_index(number, batch), batch, order="F"))
        step = max(1, _BLOCK // (stride * self.stored_dtype.itemsize))
        values = np.empty(count, self.stored_dtype)
        for start in range(0, count, step):
            piece = values[start : start + step]
            piece[:] = self._values(start * stride, len(piece) * stride)[first::stride]
        return values


def _check(path: Path, source: ImageFile) -> list[str]:
    shape_of(source)  # raises unless the pages make one array
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    layout = source.layout
    if isinstance(source, NpyFile):
        shape, dtype = source.shape, source.stored_dtype
    else:
        channels = (layout.samples,) if layout.samples > 1 else ()
        shape, dtype = (*shape_of(source), *channels), layout.dtype
    header = {"descr": npy_format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(file, header)
    for page in pages:
        file.write(np.ascontiguousarray(page.samples, dtype).view(np.uint8).data)


WRITER = Writer(".npy", _write, colours=None, dtypes=None, stacks=True, empty=True, check=_check)
READER = NpyFile
