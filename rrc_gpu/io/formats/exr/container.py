"""An OpenEXR file's headers and chunks, as bytes.

The library is only the codec. Its Python binding would drop damaged parts and unknown attributes,
and writes no levels below the first.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from ...faults import TRUNCATED, FileFault

MAGIC = b"v/1\x01"
_DEEP, _MULTIPART = 0x800, 0x1000
_MIPMAP, _RIPMAP = 1, 2
_DAMAGED = "the file is damaged (its table of chunks is wrong)"


class Channel(NamedTuple):
    name: str
    dtype: str
    is_linear: bool
    across: int
    down: int


class Part(NamedTuple):
    attributes: dict[bytes, tuple[bytes, bytes]]
    """Each one's type and value."""
    chunks: list[tuple[int, bytes]]
    """In the order of the table, each with its rank in the file. They lack the part's number."""

    def value(self, name: str) -> bytes:
        return self.attributes.get(name.encode(), (b"", b""))[1]

    @property
    def name(self) -> str:
        return self.value("name").decode(errors="replace")

    @property
    def window(self) -> tuple[int, ...]:
        """Left, top, right and bottom, all of them inside."""
        return struct.unpack("<4i", self.value("dataWindow"))

    @property
    def shape(self) -> tuple[int, int]:
        left, top, right, bottom = self.window
        return bottom - top + 1, right - left + 1

    @property
    def channels(self) -> list[Channel]:
        found, rest = [], self.value("channels")
        while rest[:1] != b"\0":
            name, _, rest = rest.partition(b"\0")
            kind, is_linear, across, down = struct.unpack_from("<iB3xii", rest)
            found.append(Channel(name.decode(), ("u4", "f2", "f4")[kind], is_linear, across, down))
            rest = rest[16:]
        return found

    @property
    def is_tiled(self) -> bool:
        return self.value("type") == b"tiledimage" or (
            not self.value("type") and b"tiles" in self.attributes
        )

    def levels(self) -> Iterator[tuple[int, int, tuple[int, int]]]:
        """Each level's numbers across and down, and its shape."""
        mode = self.value("tiles")[8] if self.is_tiled else 0
        rounds_up = mode >> 4

        def sides(side: int, longest: int) -> list[int]:
            count = (longest - 1).bit_length() + 1 if rounds_up else longest.bit_length()
            return [max(-(-side >> n) if rounds_up else side >> n, 1) for n in range(count)]

        if mode & 15 == _RIPMAP:
            heights, widths = (sides(side, side) for side in self.shape)
            yield from ((x, y, (h, w)) for y, h in enumerate(heights) for x, w in enumerate(widths))
        elif mode & 15 == _MIPMAP:
            heights, widths = (sides(side, max(self.shape)) for side in self.shape)
            yield from ((n, n, shape) for n, shape in enumerate(zip(heights, widths, strict=True)))
        else:
            yield 0, 0, self.shape


def parse_headers(data: bytes) -> tuple[int, list[Part], int]:
    """The version field, the parts without their chunks, and where the table of those begins."""
    (version,), parts, at = struct.unpack_from("<I", data, 4), list[Part](), 8
    while not parts or (version & _MULTIPART and data[at]):
        parts.append(Part({}, []))
        at = _read_attributes(data, at, parts[-1])
    if version & _DEEP or any(part.value("type").startswith(b"deep") for part in parts):
        raise FileFault("it is a deep image: flatten it first, with oiiotool --flatten")
    return version, parts, at + bool(version & _MULTIPART)


def parse(data: bytes) -> tuple[int, list[Part]]:
    try:
        version, parts, at = parse_headers(data)
        _read_chunks(data, at, parts, bool(version & _MULTIPART))
    except (struct.error, IndexError, ValueError, OverflowError):
        raise FileFault(f"{TRUNCATED} or damaged") from None
    return version, parts


def _read_attributes(data: bytes, at: int, part: Part) -> int:
    while data[at]:
        name_end = data.index(b"\0", at)
        type_end = data.index(b"\0", name_end + 1)
        end = type_end + 5 + struct.unpack_from("<I", data, type_end + 1)[0]
        part.attributes[data[at:name_end]] = data[name_end + 1 : type_end], data[type_end + 5 : end]
        at = end
    return at + 1


def _read_chunks(data: bytes, at: int, parts: list[Part], numbered: bool) -> None:
    first, total = len(data), 0
    for part in parts:
        # A lone part's table ends where the first chunk begins.
        count = struct.unpack("<i", part.value("chunkCount"))[0] if numbered else None
        while len(part.chunks) != count and (numbered or at < first):
            (offset,) = struct.unpack_from("<Q", data, at)
            at, first, start = at + 8, min(first, offset), offset + 4 * numbered
            leader = 20 if part.is_tiled else 8
            end = start + leader + struct.unpack_from("<I", data, start + leader - 4)[0]
            if end > len(data):
                raise FileFault(TRUNCATED)
            if offset < at or (total := total + end - start) > len(data):
                raise FileFault(_DAMAGED)
            part.chunks.append((offset, data[start:end]))


def assemble(version: int, parts: list[Part]) -> Iterator[bytes]:
    numbered, head = bool(version & _MULTIPART), [MAGIC, struct.pack("<I", version)]
    for part in parts:
        for name, (kind, value) in part.attributes.items():
            value = struct.pack("<i", len(part.chunks)) if name == b"chunkCount" else value
            head.append(b"%s\0%s\0%s%s" % (name, kind, struct.pack("<I", len(value)), value))
        head.append(b"\0")
    head.append(b"\0" * numbered)
    at, body = sum(map(len, head)) + 8 * sum(len(part.chunks) for part in parts), []
    for number, part in enumerate(parts):
        offsets = [0] * len(part.chunks)
        for index in sorted(range(len(offsets)), key=lambda n: part.chunks[n][0]):
            body.append(struct.pack("<i", number) * numbered + part.chunks[index][1])
            offsets[index], at = at, at + len(body[-1])
        head.append(struct.pack(f"<{len(offsets)}Q", *offsets))
    yield from (*head, *body)
