"""PFM: a line of text, then float32 grey or RGB rows from the bottom up."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..faults import FileFault
from ..page_model import Colour, Layout, Page
from ..source import ImageFile, Writer
from . import HEAD_BYTES

_HEADER = re.compile(
    rb"P([fF])\s+(?:#.*\s+)*(\d+)\s+(\d+)\s+([-+]?[\d.]+(?:[eE][-+]?\d+)?)[ \t]*\s"
)


class PfmFile(ImageFile):
    format = "pfm"
    lossless_suffix = ".pfm"

    def _read_headers(self) -> None:
        head = self._file.read(HEAD_BYTES)
        if not (header := _HEADER.match(head)) or not 0 < abs(float(header[4])) < np.inf:
            raise FileFault("the PFM's header is truncated or damaged")
        width, height, channels = int(header[2]), int(header[3]), 3 if header[1] == b"F" else 1
        colour: Colour = "rgb" if channels == 3 else "grey"
        self._add_pages(Layout(height, width, np.dtype(np.float32), colour, channels))
        self.scale = abs(float(header[4]))
        self._stored = "<f4" if header[4].startswith(b"-") else ">f4"
        self._start = header.end() + (head[header.end() - 1 : header.end() + 1] == b"\r\n")
        self._length = 4 * height * width * channels
        self._require(self._start + self._length)
        if self._size > self._start + self._length:
            self.notes.append("data after the image is left out")
        if self.scale != 1:
            self.native_metadata = ["scale factor"]

    def _pages(self) -> Iterator[Page]:
        rows = np.frombuffer(self._read(self._start, self._length), self._stored)
        rows = rows.reshape(self.layout.height, self.layout.width, -1)
        yield Page(rows[::-1].astype(np.float32), self.layout, self.metadata)


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    page = next(pages)
    kind = "PF" if page.layout.colour == "rgb" else "Pf"
    scale = source.scale if isinstance(source, PfmFile) else 1.0
    file.write(f"{kind}\n{page.layout.width} {page.layout.height}\n{-scale}\n".encode())
    file.writelines(row.astype("<f4").tobytes() for row in page.displayed()[::-1])


WRITER = Writer("PFM", _write, dtypes=("float32",), alpha=False)
READER = PfmFile
