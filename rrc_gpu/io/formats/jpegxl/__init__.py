"""JPEG XL, still or animated."""

from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from ...faults import FileFault, check_size
from ...page_model import Page, plain_layout
from ..shared.iso_boxes import boxes
from ..shared.read_only import PictureFile
from . import libjxl

_BLACK = 4
_LARGEST_METADATA = 1 << 24


class JpegXlFile(PictureFile):
    format = "jpegxl"

    def _read_headers(self) -> None:
        self._data = self._file.read()
        named = self._metadata_boxes()
        decoder = libjxl.Decoder(self._data, libjxl.BASIC_INFO | libjxl.FRAME)
        events = decoder.events()
        next(events)
        info = decoder.basic_info()
        check_size(info.height, info.width, self.max_pixels, info.channels + info.extras)
        if any(decoder.extra_channel_type(index) == _BLACK for index in range(info.extras)):
            raise FileFault("CMYK JPEG XL is not supported: convert it to a TIFF")
        has_alpha = info.alpha_bits > 0
        if info.extras > has_alpha:
            self.notes.append("its channels beyond colour and alpha are left out")
        next(events)
        exif = named.get(b"Exif", b"")
        exif = exif[4 + int.from_bytes(exif[:4]) :]
        self._set_metadata(decoder.profile(), exif, named.get(b"xml "), info.orientation)
        ticks = [decoder.frame_ticks() for _ in events]
        self._durations = [1000 * count * info.per_seconds / (info.ticks or 1) for count in ticks]
        if len(ticks) > 1:
            self.plays = info.plays
        bits = max(info.bits, info.alpha_bits)
        top = 65535 if bits > 8 else 255 if has_alpha else 2**bits - 1
        layout = plain_layout(info.height, info.width, info.channels + has_alpha, top)
        if info.exponent_bits or bits > 16:
            layout = replace(layout, dtype=np.dtype(np.float32), maximum=None)
        if has_alpha and info.is_premultiplied:
            layout = replace(layout, alpha="premultiplied")
        self._set_pages(layout, len(ticks))

    def _metadata_boxes(self) -> dict[bytes, bytes]:
        named = {}
        for kind, box in () if self._data.startswith(b"\xff\x0a") else boxes(self._data):
            if kind in (b"Exif", b"xml "):
                named[kind] = bytes(box)
            elif kind == b"brob" and (inner := bytes(box[:4])) in (b"Exif", b"xml "):
                named[inner] = bytes(
                    imagecodecs.brotli_decode(bytes(box[4:]), out=_LARGEST_METADATA)
                )
            elif kind == b"jhgm":
                self.notes.append("an attached image (a gain map) is left out")
        return named

    def _pages(self) -> Iterator[Page]:
        layout, durations = self.layout, iter(self._durations)
        decoder = libjxl.Decoder(self._data, libjxl.FULL_IMAGE)
        for event in decoder.events():
            if event == libjxl.NEEDS_BUFFER:
                samples = np.zeros((layout.height, layout.width, layout.samples), layout.dtype)
                decoder.decode_into(samples)
            elif event == libjxl.FULL_IMAGE:
                yield Page(samples, layout, self.metadata, milliseconds=next(durations))


READER = JpegXlFile
