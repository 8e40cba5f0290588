"""The boxes that AVIF, HEIF, JPEG 2000 and JPEG XL files are made of."""

import struct
from collections.abc import Iterator

from ...faults import TRUNCATED, FileFault, check_size

_ESSENTIAL = {b"meta", b"mdat", b"moov", b"jp2h", b"jp2c", b"jxlc", b"jxlp", b"Exif", b"brob"}
_NOTHING = memoryview(b"")


def boxes(data: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Each box's kind and content. Phones append data that is no box, which ends the walk."""
    rest = memoryview(data)
    while len(rest) >= 8:
        (size, kind), start = struct.unpack_from(">I4s", rest), 8
        if size == 1:
            size, start = int.from_bytes(rest[8:16]), 16
        size = size or len(rest)
        if not start <= size <= len(rest):
            if kind in _ESSENTIAL:
                raise FileFault(TRUNCATED)
            return
        yield kind, rest[start:size]
        rest = rest[size:]


def content(data: bytes | memoryview, *kinds: bytes) -> memoryview:
    """Of the first box at that path. It is empty if there is none."""
    for kind in kinds:
        data = dict(reversed(list(boxes(data)))).get(kind, _NOTHING)
        data = data[4:] if kind == b"meta" else data  # after its version and flags
    return memoryview(data)


def item_properties(data: bytes) -> list[tuple[bytes, memoryview]]:
    """Of all the images in an AVIF or HEIF."""
    return list(boxes(content(data, b"meta", b"iprp", b"ipco")))


def primary_properties(data: bytes) -> list[tuple[bytes, memoryview]]:
    primary = int.from_bytes(content(data, b"meta", b"pitm")[4:])
    table, properties = content(data, b"meta", b"iprp", b"ipma"), item_properties(data)
    if not table:
        return []
    item_size, index_size, place = 4 if table[0] else 2, 1 + (table[3] & 1), 8
    while place + item_size < len(table):
        start = place + item_size + 1
        end = start + table[start - 1] * index_size
        if int.from_bytes(table[place : start - 1]) == primary:
            entries = (table[at : at + index_size] for at in range(start, end, index_size))
            indices = (int.from_bytes(entry) % 2 ** (8 * index_size - 1) for entry in entries)
            return [properties[index - 1] for index in indices if index]
        place = end
    return []


def check_item_sizes(data: bytes, max_pixels: int | None) -> None:
    """Tiles and alpha planes are images too, and are decoded at their own size."""
    for kind, box in item_properties(data):
        if kind == b"ispe":
            width, height = struct.unpack_from(">II", box, 4)
            check_size(height, width, max_pixels)
