"""TIFF tag directories as raw fields, which is how they are copied between EXIF blocks and TIFFs.

Pillow's EXIF classes retype values and report damage through `warnings`, and tifffile writes no
EXIF directories.
"""

import io
import struct
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import chain
from typing import BinaryIO, Literal, NamedTuple

ByteOrder = Literal["<", ">"]

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, LONG8 = 1, 2, 3, 4, 5, 7, 10, 16
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
# Types 13 and 18 are left out: they point into the old file.
_FORMATS = dict(zip((*range(1, 13), 16, 17), "B B H I 2I b B h i 2i f d Q q".split(), strict=True))  # noqa: SIM905


class Field(NamedTuple):
    code: int
    type: int
    data: bytes
    children: tuple["Field", ...] = ()
    """The directory that this field points to."""

    @property
    def length(self) -> int:
        return len(self.data) // _size_of(self.type)

    def numbers(self, order: str) -> tuple[int, ...]:
        """A rational gives two."""
        return tuple(chain(*struct.iter_unpack(order + _FORMATS[self.type], self.data)))


class Dialect(NamedTuple):
    order: ByteOrder
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def total(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))


def read_directory(
    file: BinaryIO,
    offset: int,
    dialect: Dialect,
    skip: Collection[int] = (),
    pointers: Collection[int] = (EXIF, GPS),
) -> tuple[Field, ...]:
    """The fields at `offset`, without those that are damaged."""
    budget = end = file.seek(0, io.SEEK_END)
    if not 0 < offset < end:
        return ()
    fields = []
    with suppress(struct.error):
        file.seek(offset)
        (total,) = dialect.total.unpack(file.read(dialect.total.size))
        entries = file.read(min(total, 4096) * dialect.entry.size)
        for code, kind, count, value in dialect.entry.iter_unpack(entries):
            (target,) = dialect.offset.unpack(value)
            if code in pointers:
                if kind in (LONG, 13):
                    (target,) = struct.unpack_from(dialect.order + "I", value)
                deeper = (INTEROPERABILITY,) if code == EXIF else ()
                if children := read_directory(file, target, dialect, skip, deeper):
                    fields.append(Field(code, LONG, b"", children))
            elif kind in _FORMATS and count and code not in (*skip, EXIF, GPS, INTEROPERABILITY):
                size = count * _size_of(kind)
                if size <= len(value):
                    fields.append(Field(code, kind, value[:size]))
                elif size <= min(budget, end - target):
                    budget -= size  # fields that overlap must not add up to more than the file
                    file.seek(target)
                    fields.append(Field(code, kind, file.read(size)))
    return tuple(fields)


def beyond(end: int, entries: bytes, dialect: Dialect) -> set[int]:
    """The codes of the entries whose values do not lie wholly before `end`."""
    codes = set()
    for code, kind, count, value in dialect.entry.iter_unpack(entries):
        size = count * _size_of(kind) if kind in _FORMATS else 0
        if size > len(value) and dialect.offset.unpack(value)[0] + size > end:
            codes.add(code)
    return codes


def encode_directory(fields: Iterable[Field], offset: int, dialect: Dialect) -> bytes:
    """The directory and its values, to be written at the even `offset`."""
    fields = sorted(fields, key=lambda field: field.code)
    inline = dialect.offset.size
    table, values = dialect.total.pack(len(fields)), bytearray()
    start = offset + dialect.total.size + len(fields) * dialect.entry.size + inline
    for field in fields:
        place = start + len(values)
        kind, count, value = field.type, field.length, field.data
        if field.children:
            kind, count, value = LONG8 if dialect.big else LONG, 1, dialect.offset.pack(place)
            values += encode_directory(field.children, place, dialect)
        elif len(value) > inline:
            values += value + bytes(len(value) % 2)
            value = dialect.offset.pack(place)
        table += dialect.entry.pack(field.code, kind, count, value)
    return table + bytes(inline) + values


def reordered(field: Field, old: str, new: str) -> Field:
    """The field in another byte order."""
    if old == new:
        return field
    size, data = struct.calcsize("<" + _FORMATS[field.type][-1]), field.data
    swapped = b"".join(data[start : start + size][::-1] for start in range(0, len(data), size))
    children = tuple(reordered(child, old, new) for child in field.children)
    return field._replace(data=swapped, children=children)


def read_exif(block: bytes) -> tuple[ByteOrder, tuple[Field, ...]]:
    """The byte order and the main directory of an EXIF block."""
    order: ByteOrder = ">" if block.startswith(b"MM") else "<"
    if len(block) < 8:
        return order, ()
    (offset,) = struct.unpack_from(order + "I", block, 4)
    return order, read_directory(io.BytesIO(block), offset, Dialect(order))


def encode_exif(order: ByteOrder, fields: Iterable[Field]) -> bytes:
    head = (b"MM" if order == ">" else b"II") + struct.pack(order + "HI", 42, 8)
    return head + encode_directory(fields, len(head), Dialect(order))


def _size_of(kind: int) -> int:
    return struct.calcsize("<" + _FORMATS[kind])
