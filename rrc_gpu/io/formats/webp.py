"""WebP, still or animated. It is always written losslessly."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image, WebPImagePlugin

from .. import ifd
from ..faults import FileFault
from ..history import xmp_with
from ..metadata import Metadata, dpi_of
from ..page_model import Page, plain_layout
from ..source import ImageFile, Writer

_ICC, _ALPHA, _EXIF, _XMP, _ANIMATION = 0x20, 0x10, 0x08, 0x04, 0x02
_REPLACE = b"\x02"  # a frame is not blended with the one before


class WebpFile(ImageFile):
    format = "webp"
    lossless_suffix = ".webp"

    def _read_headers(self) -> None:
        named: dict[bytes, bytes] = {}
        self._durations = []
        offset, end = 12, 8 + _number(self._read(4, 4))
        self._require(end)
        while offset + 8 <= end:
            kind, size = struct.unpack("<4sI", self._read(offset, 8))
            self._require(offset + 8 + size)
            whole = kind in (b"ICCP", b"EXIF", b"XMP ")
            named[kind] = self._read(offset + 8, size if whole else min(size, 16))
            if kind == b"ANMF":
                self._durations.append(_number(named[kind][12:15]))
            offset += 8 + size + size % 2
        width, height, has_alpha = _canvas(named)
        self._add_pages(plain_layout(height, width, 3 + has_alpha), len(self._durations) or 1)
        if max(width, height) > WRITER.longest_side:
            raise FileFault(f"the file is damaged (no WebP picture is {width}×{height})")
        if self._durations:
            self.plays = _number(named[b"ANIM"][4:6])
        exif = named.get(b"EXIF", b"").removeprefix(b"Exif\0\0")
        self.metadata = Metadata(
            named.get(b"ICCP", b""), exif, named.get(b"XMP ", b""), dpi=dpi_of(*ifd.read_exif(exif))
        )

    def _pages(self) -> Iterator[Page]:
        layout = self.layout
        if self.plays is None:
            samples = imagecodecs.webp_decode(
                self._read(0, self._size), hasalpha=bool(layout.alpha)
            )
            yield Page(samples, layout, self.metadata)
            return
        self._file.seek(0)
        # Not Image.open, which would apply Pillow's pixel limit instead of ours.
        animation = WebPImagePlugin.WebPImageFile(self._file)
        for number, duration in enumerate(self._durations):
            animation.seek(number)
            samples = np.asarray(animation.convert("RGBA"))[..., : layout.samples]
            yield Page(samples, layout, self.metadata, milliseconds=duration)


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _canvas(named: dict[bytes, bytes]) -> tuple[int, int, bool]:
    """The width, the height, and whether there is alpha."""
    bits = _number(named.get(b"VP8L", b"")[1:5])
    has_alpha = bool(bits >> 28 & 1) or b"ALPH" in named
    if data := named.get(b"VP8X"):
        return _number(data[4:7]) + 1, _number(data[7:10]) + 1, has_alpha or bool(data[0] & _ALPHA)
    if b"VP8L" in named:
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1, has_alpha
    if data := named.get(b"VP8 "):
        return _number(data[6:8]) & 0x3FFF, _number(data[8:10]) & 0x3FFF, False
    raise FileFault("the WebP holds no image")


def _check(path: Path, source: ImageFile) -> list[str]:
    if source.layout.colour != "grey":
        return []
    profile = ", without its grey ICC profile" if source.metadata.icc else ""
    return [f"WebP has no grey, so the picture is written as RGB{profile}"]


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    layout, metadata = source.layout, source.metadata
    icc, exif = metadata.icc if layout.colour == "rgb" else b"", metadata.exif_with_resolution()
    animated, xmp = source.plays is not None, xmp_with(metadata.xmp, source.history())
    features = {
        _ICC: icc,
        _ALPHA: layout.alpha,
        _EXIF: exif,
        _XMP: xmp,
        _ANIMATION: animated,
    }
    flags = sum(flag for flag, present in features.items() if present)
    size = _three_bytes(layout.width - 1) + _three_bytes(layout.height - 1)
    file.write(b"RIFF\0\0\0\0WEBP" + _chunk(b"VP8X", struct.pack("<I", flags) + size))
    file.write(_chunk(b"ICCP", icc))
    if source.plays is not None:
        file.write(_chunk(b"ANIM", struct.pack("<IH", 0, min(source.plays, 65535))))
    for page in pages:
        picture = _picture_chunks(page, source.settings.get("jpeg_quality"))
        if animated:
            duration = _three_bytes(min(round(page.milliseconds), 2**24 - 1))
            picture = _chunk(b"ANMF", bytes(6) + size + duration + _REPLACE + picture)
        file.write(picture)
    file.write(_chunk(b"EXIF", exif) + _chunk(b"XMP ", xmp))
    length = file.tell() - 8
    file.seek(4)
    file.write(struct.pack("<I", length))


def _picture_chunks(page: Page, quality: int | None) -> bytes:
    samples = page.displayed()
    if page.layout.colour == "grey":
        samples = samples[..., [0, 0, 0, 1][: samples.shape[-1] + 2]]
    still = io.BytesIO()
    if quality is not None:
        Image.fromarray(samples).save(still, "WEBP", quality=quality, exact=True)
        return still.getvalue()[30 if still.getvalue()[12:16] == b"VP8X" else 12 :]
    # `exact` keeps the colour under transparent pixels. `quality` is only the effort here.
    Image.fromarray(samples).save(still, "WEBP", lossless=True, exact=True, quality=20, method=1)
    chunk = bytearray(still.getbuffer()[12:])
    if page.layout.alpha:
        chunk[12] |= 0x10  # libwebp clears this mark where all is opaque, and the channel is lost
    return bytes(chunk)


def _three_bytes(value: int) -> bytes:
    return value.to_bytes(3, "little")


def _chunk(kind: bytes, data: bytes) -> bytes:
    return kind + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) if data else b""


WRITER = Writer(
    "WebP",
    _write,
    metadata=("icc", "exif", "xmp", "dpi"),
    dtypes=("uint8",),
    longest_side=16383,
    animations=True,
    check=_check,
)
READER = WebpFile
