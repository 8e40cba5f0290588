"""Y4M video: a line of text, then each frame's line and raw planes. It needs no seeking.

Each plane is a page, and in interlaced video each field of each plane. Nothing is resampled or
converted, so the chroma's siting and the range need only be passed on.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..faults import TRUNCATED, FileFault, blame, check_size
from ..page_model import Frame, Page, plain_layout, split_page
from ..source import ImageFile, Stack, Writer

SIGNATURE = b"YUV4MPEG2 "
_FRAME = b"FRAME"
_LONGEST_LINE = 4096
_CHROMA_STEPS = {  # down and across
    "420": (2, 2),
    "422": (1, 2),
    "411": (1, 4),
    "410": (4, 4),
    "440": (2, 1),
    "444": (1, 1),
}
_COLOUR = re.compile(
    rf"420(?:jpeg|mpeg2|paldv)|444alpha|(?:mono|{'|'.join(_CHROMA_STEPS)})(?:p?(9|1[0-6]))?"
)


class Y4mFile(ImageFile):
    format = "y4m"
    lossless_suffix = ".y4m"

    def _read_headers(self) -> None:
        self.header = self._line("the header")
        tags = self.header.decode("latin-1").split()[1:]
        values = {tag[0]: tag[1:] for tag in tags}
        if not all(re.fullmatch("[0-9]{1,10}", values.get(side, "")) for side in "HW"):
            raise FileFault("the header gives no width and height")
        height, width = int(values["H"]), int(values["W"])
        check_size(height, width, self.max_pixels)
        older = (tag.removeprefix("XYSCSS=").lower() for tag in tags if tag.startswith("XYSCSS="))
        colour = values.get("C", next(older, "420"))
        if not (match := _COLOUR.fullmatch(colour)):
            raise FileFault(f"the Y4M colour space {colour[:20]!a} is not supported")
        self.picture_shape = height, width
        self._shapes = [(height, width)]
        if steps := _CHROMA_STEPS.get(colour[:3]):
            self._shapes += [(-(-height // steps[0]), -(-width // steps[1]))] * 2
        self._has_alpha = colour == "444alpha"
        self._maximum = 2 ** int(match[1] or 8) - 1
        self.stored_dtype = np.dtype("<u2" if match[1] else "u1")
        samples = sum(h * w for h, w in self._shapes) + self._has_alpha * height * width
        self._frame_bytes = samples * self.stored_dtype.itemsize
        # A frame's two fields show different moments. Parting them is safe in mixed video too.
        is_interlaced = values.get("I") in ("t", "b", "m") and self._shapes[-1][0] > 1
        self.fields = 2 if is_interlaced else 1
        fields = (", top field", ", bottom field") if is_interlaced else ("",)
        names = ("Y", "Cb", "Cr")[: len(self._shapes)]
        self.planes = tuple(name + field for name in names for field in fields)
        self._length = 1 if self.is_stream else sum(1 for _ in self._frame_lines(skipping=True))
        self._lay_out_pages()
        self.native_metadata.append("frame rate")

    def _lay_out_pages(self) -> None:
        self._page_layouts = []
        for height, width in self._shapes:
            for field in range(self.fields):
                rows = len(range(field, height, self.fields))
                layout = plain_layout(rows, width, 1 + self._has_alpha, self._maximum)
                if len(self.planes) > 1 or self.is_stream:
                    layout = replace(layout, colour="ycbcr")
                self._page_layouts.append(layout)
                self._add_pages(layout, self._length)

    @property
    def stack(self) -> Stack:
        length = sys.maxsize if self.is_stream else self._length
        sizes = {"T": length, "C": len(self._shapes), "S": self.fields}
        sizes = {axis: size for axis, size in sizes.items() if size != 1}
        return Stack(tuple(sizes.values()), "".join(sizes))

    def frames(self) -> Iterator[Frame]:
        pages = self._pages()
        for number in count():
            with blame(self.path):
                page = next(pages, None)
            if page is None:
                return
            yield from split_page(page, number)

    def _pages(self) -> Iterator[Page]:
        if not self.is_stream:
            self._file.seek(len(self.header))
        for number, line in enumerate(self._frame_lines(), 1):
            data = self._file.read(self._frame_bytes)
            if len(data) < self._frame_bytes:
                raise FileFault(f"{TRUNCATED} in frame {number}")
            for samples, layout in zip(self._split(data), self._page_layouts, strict=True):
                yield Page(samples.astype(layout.dtype), layout, self.metadata, native=line)

    def _split(self, data: bytes) -> Iterator[np.ndarray]:
        ends = np.cumsum([height * width for height, width in self._shapes])
        *planes, alpha = np.split(np.frombuffer(data, self.stored_dtype), ends)
        for plane, shape in zip(planes, self._shapes, strict=True):
            samples = np.stack([plane, alpha], -1) if self._has_alpha else plane
            for field in range(self.fields):
                yield samples.reshape(*shape, -1)[field :: self.fields]

    def _frame_lines(self, skipping: bool = False) -> Iterator[bytes]:
        """Unless `skipping`, the caller reads the planes after each."""
        for number in count(1):
            if not (start := self._file.read(len(_FRAME))):
                return
            if not _FRAME.startswith(start):
                raise FileFault(
                    f"frame {number} does not start where the header says it should{self._hint()}"
                )
            line = start + self._line(f"frame {number}")
            if skipping and self._file.seek(self._frame_bytes, 1) > self._size:
                raise FileFault(f"{TRUNCATED} in frame {number}")
            yield line

    def _hint(self) -> str:
        """ffmpeg 5.1 leaves a byte out of each chroma row, and cannot read the result itself."""
        width, chroma_width = self._shapes[0][1], self._shapes[-1][1]
        if self._maximum > 255 and width % 2 and chroma_width < width:
            return "; some ffmpegs write odd widths wrongly at this depth, so crop a column"
        return ""

    def _line(self, where: str) -> bytes:
        line = self._file.readline(_LONGEST_LINE)
        if line.endswith(b"\n"):
            return line
        if len(line) < _LONGEST_LINE:
            raise FileFault(f"{TRUNCATED} in {where}")
        raise FileFault(f"{where} does not start with a line of text")


def _check(path: Path, source: ImageFile) -> list[str]:
    if not isinstance(source, Y4mFile):
        raise FileFault("anything but Y4M video")
    if source.layout.dtype.name != source.stored_dtype.name:
        raise FileFault("another type than the input's")
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    assert isinstance(source, Y4mFile)
    file.write(source.header)
    while picture := list(islice(pages, len(source.planes))):
        planes = [
            _interlaced([page.samples for page in picture[start : start + source.fields]])
            for start in range(0, len(picture), source.fields)
        ]
        file.write(picture[0].native)
        for plane in chain((plane[..., 0] for plane in planes), [planes[0][..., 1:]]):  # then alpha
            file.write(plane.astype(source.stored_dtype).tobytes())
        file.flush()


def _interlaced(fields: list[np.ndarray]) -> np.ndarray:
    plane = np.empty((sum(map(len, fields)), *fields[0].shape[1:]), fields[0].dtype)
    for first_row, field in enumerate(fields):
        plane[first_row :: len(fields)] = field
    return plane


READER = Y4mFile
WRITER = Writer("Y4M", _write, colours=None, dtypes=None, stacks=True, empty=True, check=_check)
