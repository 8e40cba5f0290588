"""JPEG of every common process and depth, and the stereo and multi-view pairs of MPO."""

import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from ....backends.cores import side_by_side, usable_cores
from ... import ifd
from ...faults import TRUNCATED, FileFault
from ...metadata import NAMES, Metadata, checked_dpi, dpi_of, without_video
from ...page_model import Layout, Page, codec_input, plain_layout, stretched
from ...source import ImageFile, Writer
from .markers import (
    APP0,
    APP1,
    APP2,
    APP13,
    COM,
    END,
    SIGNATURE,
    SOS,
    JpegHeader,
    payloads,
    read_header,
)

QUALITY, _FULL_CHROMA = 95, 90
_JFIF, _EXIF, _ICC, _MPF = b"JFIF\0", b"Exif\0\0", b"ICC_PROFILE\0", b"MPF\0"
_XMP, _EXTENDED_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
_PHOTOSHOP = b"Photoshop 3.0\0"
_LARGEST_PAYLOAD = 65533
_WORTH_THREADS = 1 << 18  # bytes
_FILLERS = bytes(range(1, 255)), bytes(range(254, 0, -1))
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
_MP_ENTRIES, _MP_PREVIEW, _MP_VIEW = 0xB002, 1, 2
# What libjpeg is to take the components for, and what to make of them.
_SPACES = {
    "grey": ("GRAYSCALE", "GRAYSCALE"),
    "ycbcr": ("YCbCr", "RGB"),
    "rgb": ("RGB", "RGB"),
    "cmyk": ("CMYK", "CMYK"),
    "ycck": ("YCCK", "CMYK"),
}


class _Stream(NamedTuple):
    jpeg_stream: bytes
    header: JpegHeader

    def payloads(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        return payloads(self.jpeg_stream, self.header.segments, marker, prefix)


def decode_components(data: bytes, header: JpegHeader, convert: bool = False) -> np.ndarray:
    """(H, W) or (H, W, C), in the stored colour space. With `convert`, in RGB or inverted CMYK."""
    stored, usual = _SPACES[header.colour_space]
    return imagecodecs.jpeg8_decode(
        data if header.has_end else data + END,
        colorspace=stored,
        outcolorspace=usual if convert else stored,
    )


def decode_whole(data: bytes, header: JpegHeader) -> np.ndarray:
    """The plain decode: (H, W), RGB, or CMYK with 0 for no ink; uint16 above 8 bits."""
    # libjpeg silently fills in a truncated scan, so append bytes: only then do the pixels change.
    # An arithmetic-coded scan is exempt, since it may legally omit its trailing zeros.
    fillers = () if header.arithmetic else _FILLERS[: 1 if header.has_end else 2]

    def decoded(filler: bytes) -> np.ndarray:
        return decode_components(_padded(data, header, filler) if filler else data, header, True)

    threads = usable_cores() if len(data) > _WORTH_THREADS else 1
    pixels, *others = side_by_side(decoded, [b"", *fillers], threads)
    if not all(np.array_equal(pixels, other) for other in others):
        raise FileFault(f"{TRUNCATED} or damaged: its coded data ends before the image does")
    # Adobe stores CMYK inverted, and every other writer has followed.
    return 2**header.precision - 1 - pixels if len(header.components) == 4 else pixels


def _padded(data: bytes, header: JpegHeader, filler: bytes) -> bytes:
    """The last scan goes on with `filler`, before and after its next restart marker."""
    _, start, end = [segment for segment in header.segments if segment.marker == SOS][-1]
    restart = bytes([0xFF, 0xD0 + len(_RESTART.findall(data, start, end)) % 8])
    return b"".join((data[:end], filler, restart, filler, data[end:]))


class JpegFile(ImageFile):
    format = "jpeg"

    def _read_headers(self) -> None:
        data = self._file.read()
        first = _Stream(data, read_header(data, self.path, self.max_pixels))
        if (
            first.header.lossless
            and first.header.colour_space != "grey"
            and first.payloads(COM, b"Lavc")
        ):
            raise FileFault("FFmpeg's lossless JPEG does not state its colour transform")
        self._streams = [first]
        for offset, size in self._further_views(first):
            view = self._read(offset, size)
            self._streams.append(_Stream(view, read_header(view, self.path, self.max_pixels)))
        for stream in self._streams:
            self._add_pages(_layout(stream.header))
        self.metadata = _metadata(first, self.notes)
        if not first.header.has_end:
            decode_whole(*first)  # raises if the picture is truncated too
            self.notes.append("its end marker is absent, but the picture is whole")
        fits_png = self.layout.colour != "cmyk" and self.layout.peak in (255, 65535)
        self.lossless_suffix = ".png" if fits_png and self.page_count == 1 else ".tif"

    def _further_views(self, first: _Stream) -> Iterator[tuple[int, int]]:
        """Cameras also list previews and gain maps in an MPF index. Those are not frames."""
        is_alone = first.header.segments[-1].end == self._size
        for segment in first.header.segments:
            index = segment.payload(first.jpeg_stream) if segment.marker == APP2 else b""
            if not index.startswith(_MPF):
                continue
            order, fields = ifd.read_exif(index[len(_MPF) :])
            entries = b"".join(field.data for field in fields if field.code == _MP_ENTRIES)
            for start in range(16, len(entries) - 15, 16):
                attributes, size, offset = struct.unpack_from(order + "III", entries, start)
                role, offset = attributes >> 16 & 0xFF, segment.start + 4 + len(_MPF) + offset
                if role == _MP_PREVIEW:
                    continue
                # Editors rewrite the first image and leave its index as it was.
                if not first.jpeg_stream.startswith(SIGNATURE, offset) and (
                    is_alone or role != _MP_VIEW
                ):
                    self.notes.append("its index lists a further image, which is absent")
                elif offset + size > self._size:
                    raise FileFault(TRUNCATED)
                elif role == _MP_VIEW or self._is_like(first, offset, size):
                    yield offset, size
                else:
                    self.notes.append("an attached image (a gain map or a depth map) is left out")
            return

    def _is_like(self, first: _Stream, offset: int, size: int) -> bool:
        """For an entry of no stated role, which is how Pillow writes further frames."""
        data = first.jpeg_stream[offset : offset + size]
        try:
            other = _Stream(data, read_header(data, self.path, self.max_pixels))
        except ValueError:
            return False
        described = other.payloads(APP1, _XMP) or other.payloads(APP2, b"urn:iso:std:iso:ts:21496")
        return _layout(other.header) == _layout(first.header) and not described

    def _pages(self) -> Iterator[Page]:
        for stream in self._streams:
            layout = _layout(stream.header)
            samples = stretched(np.atleast_3d(decode_whole(*stream)), layout.maximum)
            yield Page(samples, layout, _metadata(stream, []), stream)


def _layout(header: JpegHeader) -> Layout:
    count = len(header.components)
    layout = plain_layout(header.height, header.width, min(count, 3), 2**header.precision - 1)
    return replace(layout, colour="cmyk", channels=4) if count == 4 else layout


def _metadata(stream: _Stream, notes: list[str]) -> Metadata:
    exif = next(iter(stream.payloads(APP1, _EXIF)), b"")
    dpi = None
    for jfif in stream.payloads(APP0, _JFIF):
        if len(jfif) >= 7 and (scale := {1: 1.0, 2: 2.54}.get(jfif[2])):
            dpi = checked_dpi(*(scale * value for value in struct.unpack_from(">HH", jfif, 3)))
    return Metadata(
        icc=b"".join(piece[2:] for piece in sorted(stream.payloads(APP2, _ICC))),
        exif=exif,
        xmp=without_video(next(iter(stream.payloads(APP1, _XMP)), b""), notes),
        comment=b"\n".join(text.rstrip(b"\0") for text in stream.payloads(COM)),
        photoshop=b"".join(stream.payloads(APP13, _PHOTOSHOP)),
        dpi=dpi or dpi_of(*ifd.read_exif(exif)),
    )


def _too_large(metadata: Metadata) -> list[str]:
    room = {
        "exif": _LARGEST_PAYLOAD - len(_EXIF),
        "xmp": _LARGEST_PAYLOAD - len(_XMP),
        "icc": 255 * 65519,
    }
    return [field for field, size in room.items() if len(getattr(metadata, field)) > size]


def _check(path: Path, source: ImageFile) -> list[str]:
    if source.layout.peak not in (255, 4095):
        raise FileFault(f"samples of 0–{source.layout.peak}")
    return [
        f"the {NAMES[field]} is too large for JPEG, and is left out"
        for field in _too_large(source.metadata)
    ]


def _segments(page: Page) -> Iterator[tuple[int, bytes]]:
    metadata = page.metadata
    if "exif" in _too_large(metadata):
        orientation = ifd.Field(274, ifd.SHORT, struct.pack("<H", metadata.orientation))
        metadata = replace(metadata, exif=ifd.encode_exif("<", [orientation]))
    density = [round(value) for value in metadata.dpi or (0, 0)]
    has_density = page.layout.colour != "cmyk" and all(0 < value < 65536 for value in density)
    if page.layout.colour != "cmyk":
        across, down = density if has_density else (1, 1)
        yield APP0, _JFIF + struct.pack(">BBBHHBB", 1, 2, has_density, across, down, 0, 0)
    if exif := metadata.exif if has_density else metadata.exif_with_resolution():
        yield APP1, _EXIF + exif
    if metadata.xmp and "xmp" not in _too_large(metadata):
        yield APP1, _XMP + metadata.xmp
    pieces = [] if "icc" in _too_large(metadata) else _cut(metadata.icc, len(_ICC) + 2)
    for number, piece in enumerate(pieces, 1):
        yield APP2, _ICC + bytes([number, len(pieces)]) + piece
    for piece in _cut(metadata.photoshop, len(_PHOTOSHOP)):
        yield APP13, _PHOTOSHOP + piece
    yield from ((COM, piece) for piece in _cut(metadata.comment, 0))
    if isinstance(page.native, _Stream):
        for rest in page.native.payloads(APP1, _EXTENDED_XMP):
            yield APP1, _EXTENDED_XMP + rest


def _cut(data: bytes, prefix_size: int) -> list[bytes]:
    step = _LARGEST_PAYLOAD - prefix_size
    return [data[start : start + step] for start in range(0, len(data), step)]


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    page, quality = next(pages), source.settings.get("jpeg_quality", QUALITY)
    peak, samples = page.layout.peak or 255, codec_input(page.displayed())
    stored, given = _SPACES[{"rgb": "ycbcr"}.get(page.layout.colour, page.layout.colour)]
    encoded = bytes(
        imagecodecs.jpeg8_encode(
            peak - samples if given == "CMYK" else samples,
            level=quality,
            colorspace=given,
            outcolorspace=stored,
            subsampling="420" if quality < _FULL_CHROMA and given == "RGB" else "444",
            optimize=True,
            bitspersample=peak.bit_length(),
        )
    )
    start, *rest = read_header(encoded, path, samples.size).segments
    file.write(encoded[: start.end])
    # Many readers show only the last comment, which should stay the user's.
    segments = [(COM, source.history().encode()), *_segments(page)]
    for marker, payload in sorted(segments, key=lambda segment: segment[0] == COM):
        file.write(struct.pack(">BBH", 0xFF, marker, len(payload) + 2) + payload)
    file.writelines(encoded[s.start : s.end] for s in rest if s.marker != APP0)


WRITER = Writer(
    "JPEG",
    _write,
    metadata=("icc", "exif", "xmp", "photoshop", "dpi"),
    colours=("grey", "rgb", "cmyk"),
    alpha=False,
    longest_side=65500,
    check=_check,
)
READER = JpegFile
