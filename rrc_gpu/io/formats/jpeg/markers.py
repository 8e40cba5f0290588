"""The one walk over a JPEG's markers. It decodes nothing."""

import re
import struct
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from ....frozen import frozen
from ...faults import TRUNCATED, FileFault, blame, check_size

SOI, EOI, SOS, DQT, COM = 0xD8, 0xD9, 0xDA, 0xDB, 0xFE
APP0, APP1, APP2, APP13, APP14, APP15 = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xEF
SIGNATURE, END = b"\xff\xd8\xff", b"\xff\xd9"
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_LS = 0xF7
# Stuffed zeros, fill bytes and the markers without a length (TEM, RSTn) do not end a scan.
_NEXT_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")

ColourSpace = Literal["grey", "ycbcr", "rgb", "cmyk", "ycck"]


class Segment(NamedTuple):
    """`data[start:end]` runs from the marker to the segment's end; for SOS, to the scan's end."""

    marker: int
    start: int
    end: int

    def payload(self, data: bytes) -> bytes:
        """What follows the length field, without a scan's coded data."""
        length = int.from_bytes(data[self.start + 2 : min(self.start + 4, self.end)], "big")
        return data[self.start + 4 : self.start + 2 + length]


class Component(NamedTuple):
    identifier: int
    horizontal: int
    vertical: int
    table: int


@frozen
class JpegHeader:
    segments: tuple[Segment, ...]
    """Of the first image in the data, from SOI to EOI, or to the last scan if EOI is absent."""
    frame_marker: int
    precision: int
    height: int
    width: int
    components: tuple[Component, ...]
    colour_space: ColourSpace

    @property
    def has_end(self) -> bool:
        return self.segments[-1].marker == EOI

    @property
    def lossless(self) -> bool:
        return self.frame_marker & 3 == 3

    @property
    def arithmetic(self) -> bool:
        return self.frame_marker > 0xC8


def read_header(data: bytes, name: object, max_pixels: int | None = None) -> JpegHeader:
    """Walk the first image in `data`, which errors call `name`.

    Raises `ImageFileError` unless it is a whole JPEG of a kind that libjpeg decodes, within the
    pixel limit.
    """
    with blame(name):
        if not data.startswith(SIGNATURE):
            raise FileFault("not a JPEG file" if data else "the file is empty")
        segments, frame = [], None
        for segment in _walk(data):
            segments.append(segment)
            if segment.marker == _JPEG_LS:
                raise FileFault("JPEG-LS is not supported")
            if segment.marker in _FRAME_MARKERS and frame is None:
                frame = _frame_header(segment.marker, segment.payload(data), max_pixels)
        if frame is None or not any(segment.marker == SOS for segment in segments):
            raise FileFault("the JPEG holds no image")
        header = JpegHeader(tuple(segments), *frame, _colour_space(data, segments, frame))
        _check_scans(data, header)
        if not header.has_end and not _may_be_whole(data, header):
            raise FileFault(TRUNCATED)
        return header


def payloads(
    data: bytes, segments: Iterable[Segment], marker: int, prefix: bytes = b""
) -> list[bytes]:
    """What follows `prefix` in each segment of this marker that starts with it."""
    found = (segment.payload(data) for segment in segments if segment.marker == marker)
    return [payload[len(prefix) :] for payload in found if payload.startswith(prefix)]


def _walk(data: bytes) -> Iterator[Segment]:
    yield Segment(SOI, 0, 2)
    position = 2
    while match := _NEXT_MARKER.search(data, position):
        start, marker = match.start(), data[match.start() + 1]
        if marker == EOI:
            yield Segment(EOI, start, start + 2)
            return
        if marker == SOI:  # another image begins before this one has ended
            break
        position = start + 2 + max(2, int.from_bytes(data[start + 2 : start + 4], "big"))
        if marker == SOS:
            following = _NEXT_MARKER.search(data, position)
            if not following and position < len(data):
                yield Segment(SOS, start, len(data.rstrip(b"\xff")))
                return
            position = following.start() if following else len(data)
        if position >= len(data):
            break
        yield Segment(marker, start, position)
    raise FileFault(TRUNCATED)


_Frame = tuple[int, int, int, int, tuple[Component, ...]]


def _frame_header(marker: int, payload: bytes, max_pixels: int | None) -> _Frame:
    precision, height, width, count = struct.unpack_from(">BHHB", payload)
    if marker & 4:
        raise FileFault("hierarchical JPEG is not supported")
    if height == 0:
        raise FileFault("the height is given by a DNL marker, which is not supported")
    check_size(height, width, max_pixels)
    if count not in (1, 3, 4):
        raise FileFault(f"a JPEG of {count} components is not supported")
    components = tuple(
        Component(identifier, sampling >> 4, sampling & 15, table)
        for identifier, sampling, table in struct.iter_unpack("BBB", payload[6:])
    )
    if (
        len(components) != count
        or precision not in (range(2, 17) if marker & 3 == 3 else (8, 12))
        or not all(1 <= c.horizontal <= 4 and 1 <= c.vertical <= 4 for c in components)
    ):
        raise FileFault("the JPEG's frame header is damaged")
    return marker, precision, height, width, components


def _colour_space(data: bytes, segments: list[Segment], frame: _Frame) -> ColourSpace:
    """libjpeg's rule."""
    marker, *_, components = frame
    adobe = [payload[6] for payload in payloads(data, segments, APP14, b"Adobe") if payload[6:]]
    if len(components) == 1:
        return "grey"
    if len(components) == 4:
        return "ycck" if adobe and adobe[-1] else "cmyk"
    if payloads(data, segments, APP0, b"JFIF\0"):
        return "ycbcr"
    if adobe:
        return "ycbcr" if adobe[-1] else "rgb"
    named_rgb = bytes(component.identifier for component in components) == b"RGB"
    return "rgb" if named_rgb or marker & 3 == 3 else "ycbcr"


def _check_scans(data: bytes, header: JpegHeader) -> None:
    """libjpeg fills in what is missing without a word, so look for gaps that the markers show."""
    scans = [segment for segment in header.segments if segment.marker == SOS]
    coded = {identifier for scan in scans for identifier in scan.payload(data)[1:-3:2]}
    identifiers = {component.identifier for component in header.components}
    # A Huffman code spends at least one bit on each block of the densest component.
    too_short = (
        8 * sum(scan.end - scan.start for scan in scans) < header.height * header.width // 64
    )
    if len(coded) < len(identifiers) or (too_short and not header.arithmetic):
        raise FileFault(f"{TRUNCATED}: its data cannot fill {header.width}×{header.height} pixels")


def _may_be_whole(data: bytes, header: JpegHeader) -> bool:
    """For a file with no end marker. Decoding then shows whether its last scan is whole."""
    # Truncation cannot be detected in an arithmetic scan, or where a download left zero padding.
    if header.arithmetic or data.endswith(bytes(16)):
        return False
    if header.frame_marker & 3 != 2:
        return True
    finished = set()  # a progressive file must have reached every coefficient's last bit
    for scan in payloads(data, header.segments, SOS):
        first, last, bits = scan[-3:]
        if not bits & 15:
            finished |= {(part, index) for part in scan[1:-3:2] for index in range(first, last + 1)}
    return len(finished) == 64 * len(header.components)
