"""PBM, PGM and PPM, plain or binary, with any maxval. Pillow would rescale their samples."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..faults import TRUNCATED, FileFault
from ..page_model import Layout, Page, plain_layout, stored_levels, stretched
from ..source import ImageFile, Writer
from . import PNM_SIGNATURE

# Text editors may put a byte-order mark or blank lines before a plain file.
_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|" + _COMMENT + rb")++(\d{1,12}+)"
_END = rb"(?:" + _COMMENT + rb")?\s"
_BITMAP_HEADER = re.compile(PNM_SIGNATURE + _NUMBER * 2 + _END)
_HEADER = re.compile(PNM_SIGNATURE + _NUMBER * 3 + _END)
_LONGEST_HEADER = 1 << 16
_BLOCK = 1 << 20


class _Raster(NamedTuple):
    layout: Layout
    kind: int
    offset: int
    comments: tuple[bytes, ...]

    @property
    def top(self) -> int:
        return self.layout.maximum or self.layout.peak or 0

    @property
    def count_of_samples(self) -> int:
        return self.layout.height * self.layout.width * self.layout.samples

    @property
    def size(self) -> int:
        """Of the binary form, and the least that the plain form needs."""
        if self.kind == 4:
            return self.layout.height * -(-self.layout.width // 8)
        return self.count_of_samples * (self.layout.dtype.itemsize if self.kind > 4 else 1)


class PnmFile(ImageFile):
    format = "pnm"

    def _read_headers(self) -> None:
        self._has_tail = False
        for raster in self._rasters():
            self._add_pages(raster.layout)
            self._require(raster.offset + raster.size)
        if self._has_tail:
            self.notes.append("data after the last image is left out")
        suffixes = {_suffix_for(layout) for layout in self.layouts}
        self.lossless_suffix = suffixes.pop() if len(suffixes) == 1 else ".pnm"

    def _rasters(self) -> Iterator[_Raster]:
        """Binary images may follow one another, as a video tool writes them."""
        offset = 0
        while offset < self._size:
            head = self._read(offset, min(_LONGEST_HEADER, self._size - offset))
            if (start := re.match(PNM_SIGNATURE, head)) is None:
                self._has_tail = bool(head.strip(b" \t\r\n\0\x1a"))
                return
            kind = int(start[1])
            if (match := (_BITMAP_HEADER if kind % 3 == 1 else _HEADER).match(head)) is None:
                raise FileFault("the PNM header is damaged or truncated")
            width, height, top = (*map(int, match.groups()[1:]), 1)[:3]
            if not 0 < top < 65536:
                raise FileFault(f"the maxval must be from 1 to 65535, not {top}")
            layout = plain_layout(height, width, 3 if kind % 3 == 0 else 1, top)
            raster = _Raster(
                layout, kind, offset + match.end(), tuple(re.findall(_COMMENT, match[0]))
            )
            if kind > 3 and head[match.end() - 1 : match.end() + 1] == b"\r\n":
                # One byte ends the header, but Windows programs write two. The size tells which.
                if raster.offset + raster.size + 1 == self._size:
                    raster = raster._replace(offset=raster.offset + 1)
                elif raster.offset + raster.size < self._size and b"\r\n" in match[0]:
                    raise FileFault("the file is damaged (binary data with Windows line endings)")
            yield raster
            offset = raster.offset + raster.size if kind > 3 else self._size

    def _pages(self) -> Iterator[Page]:
        for raster in self._rasters():
            layout = raster.layout
            levels = self._binary(raster) if raster.kind > 3 else self._plain(raster)
            if levels.max() > raster.top:
                raise FileFault(f"a sample of {levels.max()} is above the maxval, {raster.top}")
            levels = levels.astype(layout.dtype).reshape(layout.height, layout.width, -1)
            if raster.kind % 3 == 1:
                levels = 1 - levels  # in a bitmap, 1 is ink
            yield Page(stretched(levels, raster.top), layout, self.metadata, raster)

    def _binary(self, raster: _Raster) -> np.ndarray:
        layout = raster.layout
        data = np.frombuffer(self._read(raster.offset, raster.size), layout.dtype.newbyteorder(">"))
        if raster.kind == 4:
            return np.unpackbits(data.reshape(layout.height, -1), axis=1, count=layout.width)
        return data

    def _plain(self, raster: _Raster) -> np.ndarray:
        self._file.seek(raster.offset)
        pieces = []
        while block := self._file.read(_BLOCK) + self._file.readline():
            text = re.sub(_COMMENT, b" ", block).rstrip(b"\x1a")
            if wrong := re.search(rb"[^\d\s]\S{0,20}|\d{10}", text):
                word = (
                    re.split(rb"\s", text[max(0, wrong.start() - 10) : wrong.start()])[-1]
                    + wrong[0]
                )
                raise FileFault(f"{word.decode('latin-1')!a} is not a sample value")
            if raster.kind == 1:  # a bitmap's digits need no spaces
                pieces.append(np.frombuffer(b"".join(text.split()), np.uint8) - ord("0"))
            else:
                pieces.append(np.array(text.split(), np.uint32))
        levels = np.concatenate(pieces)
        if len(levels) != raster.count_of_samples:
            cause = TRUNCATED if len(levels) < raster.count_of_samples else "the file is damaged"
            raise FileFault(f"{cause}: it has {len(levels)} samples, not {raster.count_of_samples}")
        return levels


def _suffix_for(layout: Layout) -> str:
    if layout.colour == "rgb":
        return ".ppm"
    return ".pbm" if layout.maximum == 1 else ".pgm"


def _check(path: Path, source: ImageFile) -> list[str]:
    suffix, needed = path.suffix.lower(), {_suffix_for(layout) for layout in source.layouts}
    if suffix in (".pbm", ".pgm") and ".ppm" in needed:
        raise FileFault(f"colour in a {suffix} file")
    if suffix == ".pbm" and ".pgm" in needed:
        raise FileFault("grey levels in a .pbm file")
    if source.page_count > 1 and source.format != "pnm":  # most programs would see only the first
        raise FileFault(f"a stack of {source.page_count} images")
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    for page in pages:
        layout = page.layout
        levels = stored_levels(page.displayed(), layout.maximum)
        suffix = _suffix_for(layout) if path.suffix.lower() == ".pnm" else path.suffix.lower()
        comments = page.native.comments if isinstance(page.native, _Raster) else ()
        magic = {".pbm": b"P4", ".pgm": b"P5", ".ppm": b"P6"}[suffix]
        lines = [
            magic,
            *comments,
            b"# " + source.history().encode(),
            b"%d %d" % (layout.width, layout.height),
        ]
        if suffix == ".pbm":
            levels = np.packbits(1 - levels[..., 0], axis=1)
        else:
            lines.append(b"%d" % (layout.maximum or layout.peak or 0))
        if suffix == ".ppm":
            levels = np.broadcast_to(levels, (layout.height, layout.width, 3))
        file.write(b"\n".join(lines) + b"\n")
        file.write(levels.astype(layout.dtype.newbyteorder(">"), copy=False).tobytes())


WRITER = Writer("PNM", _write, alpha=False, stacks=True, check=_check)
READER = PnmFile
