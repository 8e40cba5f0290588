"""GIF, still or animated. Pillow composes the frames, but would not notice a cut file."""

import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import GifImagePlugin

from ..faults import TRUNCATED, FileFault
from ..page_model import Page, plain_layout
from .shared.read_only import PictureFile

_CONTROL, _COMMENT, _APPLICATION = 0xF9, 0xFE, 0xFF
_XMP, _ICC, _LOOPS = b"XMP DataXMP", b"ICCRGBG1012", b"NETSCAPE2.0"
_XMP_PADDING = 257


class GifFile(PictureFile):
    format = "gif"

    def _read_headers(self) -> None:
        width, height, flags = struct.unpack_from("<HHB", self._read(0, 13), 6)
        is_grey = self._has_grey_table(flags)
        self._durations: list[int] = []
        named: dict[bytes, list[bytes]] = {}
        has_alpha, control, comment = False, bytes(4), b""
        while (mark := self._file.read(1)) not in (b";", b""):
            if mark == b"!":
                label, blocks = self._next(1)[0], list(self._blocks()) or [b""]
                if label == _CONTROL:
                    control = blocks[0]
                elif label == _COMMENT:
                    comment += b"".join(blocks)
                elif label == _APPLICATION:
                    named[blocks[0]] = blocks[1:]
            elif mark == b",":
                left, top, across, down, flags = struct.unpack("<4HB", self._next(9))
                if not self._durations:  # some writers leave the screen's size at 0
                    width, height = max(width, left + across), max(height, top + down)
                    has_alpha = bool(control[0] & 1)
                elif left + across > width or top + down > height:
                    raise FileFault("a frame of the animation lies outside the picture")
                is_grey &= self._has_grey_table(flags)
                self._next(1)  # the size of a code
                if not sum(map(len, self._blocks())):
                    raise FileFault("a frame's data is missing")
                self._durations.append(10 * int.from_bytes(control[1:3], "little"))
                control = bytes(4)
        if not self._durations:
            raise FileFault("the GIF holds no image" if mark else TRUNCATED)
        if not mark:
            self.notes.append("its end marker is absent, so later frames may be lost")
        if len(self._durations) > 1:
            self.plays = _plays(named.get(_LOOPS))
        icc = b"".join(named.get(_ICC, []))
        # XMP is stored whole, so what pass for the blocks' lengths are part of its text.
        xmp = b"".join(bytes([len(block)]) + block for block in named.get(_XMP, []))
        self._set_metadata(icc, None, xmp[:-_XMP_PADDING], None)
        self.metadata = replace(self.metadata, comment=comment)
        samples = (1 if is_grey and not icc else 3) + has_alpha
        self._set_pages(plain_layout(height, width, samples), len(self._durations))

    def _next(self, size: int) -> bytes:
        return self._read(self._file.tell(), size)

    def _blocks(self) -> Iterator[bytes]:
        while size := self._next(1)[0]:
            yield self._next(size)

    def _has_grey_table(self, flags: int) -> bool:
        """Reads the colour table that `flags` announce. No table has no colour either."""
        table = self._next(6 << (flags & 7) if flags & 0x80 else 0)
        return table[::3] == table[1::3] == table[2::3]

    def _pages(self) -> Iterator[Page]:
        self._file.seek(0)
        # Not Image.open, which would apply Pillow's pixel limit instead of ours.
        picture = GifImagePlugin.GifImageFile(self._file)
        for number, duration in enumerate(self._durations):
            picture.seek(number)
            yield self._page(np.asarray(picture.convert("RGBA")), duration)


def _plays(loops: list[bytes] | None) -> int:
    """GIF counts the repeats after the first run."""
    if not loops:
        return 1
    repeats = int.from_bytes(loops[0][1:3], "little")
    return repeats + 1 if repeats else 0


READER = GifFile
