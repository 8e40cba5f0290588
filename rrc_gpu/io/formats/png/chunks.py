"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ... import ifd
from ...metadata import INCHES_PER_METRE, Metadata, checked_dpi, dpi_of

_XMP = b"XML:com.adobe.xmp"
# ImageMagick's way to store what PNG has no chunk for, which ExifTool and Exiv2 also read.
_RAW_PROFILE = b"Raw profile type "
_RAW_PROFILES = {
    b"exif": "exif",
    b"APP1": "exif",
    b"xmp": "xmp",
    b"8bim": "photoshop",
    b"iptc": "photoshop",
}
_LARGEST_INFLATED = 64 << 20


class Chunk(NamedTuple):
    kind: bytes
    data: bytes

    def encode(self) -> bytes:
        checksum = zlib.crc32(self.data, zlib.crc32(self.kind))
        return b"".join([struct.pack(">I", len(self.data)), *self, struct.pack(">I", checksum)])


def read_metadata(chunks: Iterable[Chunk]) -> Metadata:
    found: dict[str, Any] = {}
    for chunk in chunks:
        with suppress(ValueError, IndexError, struct.error, zlib.error):  # as viewers skip it
            found.update(_fields_in(chunk))
    found["exif"] = found.get("exif", b"").removeprefix(b"Exif\0\0")
    found["dpi"] = found.get("dpi") or dpi_of(*ifd.read_exif(found["exif"]))
    return Metadata(**found)


def metadata_chunks(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc:
        chunks.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.dpi:
        per_metre = (round(value * INCHES_PER_METRE) for value in metadata.dpi)
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    if metadata.xmp:
        chunks.append(Chunk(b"iTXt", _XMP + bytes(5) + metadata.xmp))
    if metadata.comment:
        chunks.append(Chunk(b"tEXt", b"Comment\0" + metadata.comment.replace(b"\0", b" ")))
    if metadata.photoshop:
        lines = metadata.photoshop.hex("\n", -36)
        text = f"\niptc\n{len(metadata.photoshop):8}\n{lines}\n".encode()
        chunks.append(Chunk(b"zTXt", _RAW_PROFILE + b"iptc\0\0" + zlib.compress(text)))
    return chunks


def native_metadata(chunks: Iterable[Chunk]) -> list[str]:
    """The names of what changes how the picture looks, and has no place in other formats."""
    data = dict(chunks)
    if data.get(b"cICP", b"\x01\x0d")[:2] != b"\x01\x0d":
        return ["colour space (cICP)"]
    if b"iCCP" in data or b"sRGB" in data:
        return []
    srgb = (45455, 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
    stated = {b"gAMA": ("gamma", srgb[:1]), b"cHRM": ("chromaticities", srgb[1:])}
    return [
        name
        for kind, (name, usual) in stated.items()
        if len(data.get(kind, b"")) == 4 * len(usual)
        and not np.allclose(np.frombuffer(data[kind], ">u4"), usual, rtol=0, atol=100)
    ]


def _fields_in(chunk: Chunk) -> dict[str, Any]:
    kind, data = chunk
    if kind == b"eXIf":
        return {"exif": data}
    if kind == b"pHYs":
        across, down, unit = struct.unpack(">IIB", data)
        return {"dpi": checked_dpi(_dpi(across), _dpi(down))} if unit == 1 else {}
    keyword, _, rest = data.partition(b"\0")
    if kind == b"iCCP":
        return {"icc": _inflate(rest[1:])}
    if kind in (b"tEXt", b"zTXt", b"iTXt"):
        if field := {_XMP: "xmp", b"Comment": "comment"}.get(keyword):
            return {field: _text(kind, rest)}
        if field := _RAW_PROFILES.get(keyword.partition(_RAW_PROFILE)[2]):
            value = bytes.fromhex(_text(kind, rest).split(maxsplit=2)[2].decode())
            if field != "photoshop" or value.startswith(b"8BIM"):
                return {field: value}
    return {}


def _dpi(per_metre: int) -> float:
    """300 dpi is stored as 11811 per metre, which is 299.9994."""
    exact = per_metre / INCHES_PER_METRE
    return round(exact) if round(round(exact) * INCHES_PER_METRE) == per_metre else exact


def _text(kind: bytes, rest: bytes) -> bytes:
    if kind == b"iTXt":
        text = rest[2:].split(b"\0", 2)[2]
        return _inflate(text) if rest[0] else text
    return _inflate(rest[1:]) if kind == b"zTXt" else rest


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    result = inflater.decompress(data, _LARGEST_INFLATED)
    if not inflater.eof:
        raise ValueError("cut short or too large")
    return result
