"""PNG and animated PNG. libpng sees only the pixel data, so it neither converts nor complains."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from ... import palettes
from ...faults import TRUNCATED, FileFault
from ...page_model import (
    Layout,
    Page,
    packed_rows,
    plain_layout,
    stored_levels,
    stretched,
)
from ...source import ImageFile, Writer
from .chunks import Chunk, metadata_chunks, native_metadata, read_metadata
from .packing import packed

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER = struct.Struct(">IIBBBBB")
_CONTROL = struct.Struct(">IIIIIHHBB")
_GREY, _PALETTE = 0, 3
_SAMPLES = {_GREY: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
_TYPE_OF_SAMPLES = {1: _GREY, 2: 4, 3: 2, 4: 6}
_DEPTHS = {_GREY: (1, 2, 4, 8, 16), _PALETTE: (1, 2, 4, 8)}
# Chunks that PNG marks as unsafe to copy, but that stay true of a restored picture.
_VALID_AFTER_RESTORING = {
    b"gAMA",
    b"cHRM",
    b"sRGB",
    b"iCCP",
    b"cICP",
    b"mDCV",
    b"cLLI",
    b"pCAL",
    b"sCAL",
    b"sTER",
    b"tIME",
}
_TIED_TO_COLOUR_TYPE = {b"sBIT", b"bKGD"}
_CLEAR, _REVERT = 1, 2
_DEFLATE_LIMIT = 1032  # no deflate stream grows by more than this factor


class _Control(NamedTuple):
    """An fcTL chunk."""

    sequence: int
    width: int
    height: int
    left: int = 0
    top: int = 0
    delay: int = 0
    delay_unit: int = 0
    dispose: int = 0
    blend: int = 0


class _ChunkSpan(NamedTuple):
    kind: bytes
    offset: int
    size: int


class PngFile(ImageFile):
    format = "png"
    lossless_suffix = ".png"

    def _read_headers(self) -> None:
        self._pictures: list[tuple[_Control, list[_ChunkSpan]]] = []
        still: list[_ChunkSpan] = []
        chunks: list[Chunk] = []
        for span in self._chunk_spans():
            if span.kind == b"IDAT":
                (self._pictures[0][1] if self._pictures else still).append(span)
            elif span.kind == b"fdAT" and self._pictures:
                self._pictures[-1][1].append(span)
            elif (data := self._data(span)) is None:
                self.notes.append("a damaged metadata chunk is left out")
            elif span.kind == b"fcTL":
                self._pictures.append((_Control(*_CONTROL.unpack(data)), []))
            else:
                chunks.append(Chunk(span.kind, data))
        named = dict(chunks)
        self.metadata, self.native_metadata = read_metadata(chunks), native_metadata(chunks)
        layout = self._read_layout(named)
        if b"acTL" in named and self._pictures:
            self._read_animation(named[b"acTL"], layout, has_still=bool(still))
        else:
            self._pictures = [(_Control(0, layout.width, layout.height), still)]
        self._add_pages(layout, len(self._pictures))
        for control, spans in self._pictures:
            bits = control.width * control.height * self._depth * _SAMPLES[self._type]
            if 8 * _DEFLATE_LIMIT * sum(span.size for span in spans) < bits:
                raise FileFault(
                    f"{TRUNCATED}: its data cannot fill {control.width}×{control.height} pixels"
                )
        kept = _VALID_AFTER_RESTORING | (_TIED_TO_COLOUR_TYPE if self._table is None else set())
        self.kept_chunks = [c for c in chunks if c.kind in kept or c.kind[3:].islower()]

    def _chunk_spans(self) -> Iterator[_ChunkSpan]:
        offset = len(_SIGNATURE)
        while True:
            size, kind = struct.unpack(">I4s", self._read(offset, 8))
            if kind == b"IEND":
                return
            if not kind.isalpha():
                raise FileFault("the file is damaged (a chunk has no name)")
            if kind[:1].isupper() and kind not in (b"IHDR", b"PLTE", b"IDAT"):
                raise FileFault(f"the PNG chunk {kind.decode()} is not supported")
            yield _ChunkSpan(kind, offset + 8, size)
            offset += size + 12

    def _data(self, span: _ChunkSpan) -> bytes | None:
        """None for a damaged chunk that the pixels do not depend on."""
        stored = self._read(span.offset, span.size + 4)
        data = stored[:-4]
        if zlib.crc32(data, zlib.crc32(span.kind)) == int.from_bytes(stored[-4:], "big"):
            return data
        if span.kind[:1].isupper() or span.kind in (b"tRNS", b"acTL", b"fcTL", b"fdAT"):
            raise FileFault(f"the file is damaged (wrong checksum in {span.kind.decode()})")
        return None

    def _read_layout(self, named: dict[bytes, bytes]) -> Layout:
        header = _HEADER.unpack(named[b"IHDR"])
        width, height, self._depth, self._type, *_, self._interlace = header
        if self._type not in _SAMPLES or self._depth not in _DEPTHS.get(self._type, (8, 16)):
            raise FileFault("the PNG's header is damaged")
        self._table = None
        transparency = named.get(b"tRNS", b"")
        if self._type == _PALETTE:
            colours = np.frombuffer(named[b"PLTE"], np.uint8).reshape(-1, 3)
            if transparency:
                alpha = transparency.ljust(len(colours), b"\xff")[: len(colours)]
                colours = np.column_stack([colours, np.frombuffer(alpha, np.uint8)])
            layout, self._table = palettes.expansion(height, width, colours, b"iCCP" in named)
            return layout
        samples, top = _SAMPLES[self._type], 2**self._depth - 1
        if samples % 2 == 0 or len(transparency) != 2 * samples:
            return plain_layout(height, width, samples, top)
        key = stretched(np.frombuffer(transparency, ">u2") & top, top)
        return replace(plain_layout(height, width, samples + 1, top), reserved=tuple(key.tolist()))

    def _read_animation(self, data: bytes, layout: Layout, has_still: bool) -> None:
        count, self.plays = struct.unpack(">II", data)
        if count != len(self._pictures):
            raise FileFault(f"the animation has {len(self._pictures)} of its {count} frames")
        if has_still:
            self.notes.append("the still picture for viewers without animation is left out")
        for frame, _ in self._pictures:
            if frame.left + frame.width > layout.width or frame.top + frame.height > layout.height:
                raise FileFault("a frame of the animation lies outside the picture")

    def _pages(self) -> Iterator[Page]:
        layout = self.layout
        if self.plays is None:
            yield Page(self._decode(*self._pictures[0]), layout, self.metadata)
            return
        blank = [*(layout.reserved or [0] * layout.channels), 0][: layout.samples]
        canvas = np.full((layout.height, layout.width, layout.samples), blank, layout.dtype)
        for control, spans in self._pictures:
            area = canvas[control.top :, control.left :][: control.height, : control.width]
            before, picture = area.copy(), self._decode(control, spans)
            area[...] = _over(picture, area) if control.blend and layout.alpha else picture
            milliseconds = 1000 * control.delay / (control.delay_unit or 100)
            yield Page(canvas.copy(), layout, self.metadata, milliseconds=milliseconds)
            if control.dispose in (_CLEAR, _REVERT):
                area[...] = blank if control.dispose == _CLEAR else before

    def _decode(self, control: _Control, spans: list[_ChunkSpan]) -> np.ndarray:
        kind = _GREY if self._type == _PALETTE else self._type
        header = _HEADER.pack(
            control.width, control.height, self._depth, kind, 0, 0, self._interlace
        )
        stream = bytearray(_SIGNATURE + Chunk(b"IHDR", header).encode())
        for span in spans:
            data = self._data(span) or b""
            stream += Chunk(b"IDAT", data[4:] if span.kind == b"fdAT" else data).encode()
        stream += Chunk(b"IEND", b"").encode()
        samples = np.atleast_3d(imagecodecs.png_decode(stream))
        if self._table is not None:
            return self._table[stored_levels(samples[..., 0], 2**self._depth - 1)]
        if self.layout.reserved is not None:
            opaque = (samples != self.layout.reserved).any(axis=-1)
            return np.dstack([samples, opaque * samples.dtype.type(self.layout.peak)])
        return samples


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    top_share = top[..., -1:].astype(np.float32)
    bottom_share = bottom[..., -1:] * (1 - top_share / np.iinfo(top.dtype).max)
    alpha = top_share + bottom_share
    colour = (top[..., :-1] * top_share + bottom[..., :-1] * bottom_share) / np.maximum(alpha, 1)
    return np.where(top_share == 0, bottom, np.rint(np.dstack([colour, alpha])).astype(top.dtype))


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    layout = source.layout
    key = layout.reserved if isinstance(source, PngFile) else None
    samples = layout.channels if key else layout.samples
    is_narrow = samples == 1 and layout.bits in (1, 2, 4)
    depth = layout.bits if is_narrow else 8 * layout.dtype.itemsize
    header = _HEADER.pack(layout.width, layout.height, depth, _TYPE_OF_SAMPLES[samples], 0, 0, 0)
    chunks = [Chunk(b"IHDR", header)]
    chunks += (
        source.kept_chunks if isinstance(source, PngFile) else metadata_chunks(source.metadata)
    )
    chunks.append(Chunk(b"tEXt", b"History\0" + source.history().encode()))
    if key:
        levels = stored_levels(np.array(key), layout.maximum)
        chunks.append(Chunk(b"tRNS", levels.astype(">u2").tobytes()))
    if source.plays is not None:
        chunks.append(Chunk(b"acTL", struct.pack(">II", source.page_count, source.plays)))
    file.write(_SIGNATURE)
    file.writelines(chunk.encode() for chunk in chunks)
    sequence = 0
    for number, page in enumerate(pages):
        if source.plays is not None:
            from fractions import Fraction  # which takes long to import

            seconds = min(Fraction(page.milliseconds) / 1000, Fraction(65534))
            delay = seconds.limit_denominator(65535 // (int(seconds) + 1)).as_integer_ratio()
            control = _CONTROL.pack(sequence, layout.width, layout.height, 0, 0, *delay, 0, 0)
            file.write(Chunk(b"fcTL", control).encode())
            sequence += 1
        for data in _compress(page.displayed()[..., :samples], depth):
            if number == 0:
                file.write(Chunk(b"IDAT", data).encode())
            else:
                file.write(Chunk(b"fdAT", struct.pack(">I", sequence) + data).encode())
                sequence += 1
    file.write(Chunk(b"IEND", b"").encode())


def _compress(samples: np.ndarray, depth: int) -> Iterator[bytes]:
    """The pixel stream, in pieces."""
    if depth < 8:
        rows = packed_rows(stored_levels(samples, 2**depth - 1), depth)
        yield zlib.compress(np.pad(rows, ((0, 0), (1, 0))).tobytes())
        return
    yield from packed(samples)


WRITER = Writer(
    "PNG",
    _write,
    metadata=("icc", "exif", "xmp", "photoshop", "dpi"),
    longest_side=1_000_000,  # libpng's limit
    animations=True,
)
READER = PngFile
