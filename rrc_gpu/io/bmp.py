"""BMP. Pillow reads it, but would write neither alpha nor a profile."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from PIL import BmpImagePlugin, Image

from . import palettes
from .faults import FileFault
from .metadata import INCHES_PER_METRE, Metadata, checked_dpi
from .pages import Page, plain_layout
from .source import ImageFile, Writer

_FILE_HEADER = struct.Struct("<2sIII")
_INFO = struct.Struct("<IiiHHIIiiII")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")  # masks, colour space, intent, the profile's place
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_RUN_LENGTH, _BIT_FIELDS = (1, 2), 3
_OS2_SIZE = 12


class BmpFile(ImageFile):
    format = "bmp"
    lossless_suffix = ".bmp"

    def _read_headers(self) -> None:
        self._start, header_size = struct.unpack("<II", self._read(10, 8))
        header = self._read(_FILE_HEADER.size, header_size)
        if header_size == _OS2_SIZE:
            (width, height, _, bits), compression, used = struct.unpack("<4x4H", header), 0, 0
        else:
            _, width, height, _, bits, compression, size, *per_metre, used, _ = _INFO.unpack_from(
                header
            )
            dpi = checked_dpi(*(value / INCHES_PER_METRE for value in per_metre))
            self.metadata = Metadata(icc=self._profile(header), dpi=dpi)
        if compression > _BIT_FIELDS:
            raise FileFault(f"BMP compression {compression} is not supported")
        self._file.seek(0)
        # Not Image.open, which would apply Pillow's pixel limit instead of ours.
        has_alpha = BmpImagePlugin.BmpImageFile(self._file).mode == "RGBA"
        layout, self._table = plain_layout(abs(height), width, 3 + has_alpha), None
        if bits <= 8:
            self._palette_start, self._entry = (
                _FILE_HEADER.size + header_size,
                3 + (header_size > _OS2_SIZE),
            )
            self._colours = min(used or 2**bits, 2**bits)
            stored = self._read(self._palette_start, self._colours * self._entry)
            colours = np.frombuffer(stored, np.uint8).reshape(-1, self._entry)[:, 2::-1]
            layout, self._table = palettes.expansion(
                abs(height), width, colours, bool(self.metadata.icc)
            )
        self._add_pages(layout)
        packed_size = (abs(height) - 1) * _row_size(width, bits) + (width * bits + 7) // 8
        self._require(self._start + (size if compression in _RUN_LENGTH else packed_size))

    def _profile(self, header: bytes) -> bytes:
        if len(header) < _INFO.size + _VERSION_5.size:
            return b""
        *_, space, _, offset, size = _VERSION_5.unpack_from(header, _INFO.size)
        return self._read(_FILE_HEADER.size + offset, size) if space == _EMBEDDED else b""

    def _pages(self) -> Iterator[Page]:
        data = bytearray(self._read(0, self._size))
        if self._table is not None:
            # Pillow takes a grey palette to mean 8 or 1 bits, whatever the header says.
            # With a coloured first entry it returns the plain indices.
            data[self._palette_start : self._palette_start + 3] = b"\1\2\3"
        picture: Image.Image = BmpImagePlugin.BmpImageFile(io.BytesIO(data))
        samples = np.asarray(picture)
        yield Page(
            samples if self._table is None else self._table[samples], self.layout, self.metadata
        )


def _row_size(width: int, bits: int) -> int:
    return (width * bits + 31) // 32 * 4


def _check(path: Path, source: ImageFile) -> list[str]:
    layout = source.layout
    if layout.height * layout.width * (4 if layout.alpha else layout.samples) > 4e9:
        raise FileFault("more than 4 GB")
    if source.metadata.icc and layout.colour == "grey":
        return ["BMP does not keep a grey ICC profile"]
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    page = next(pages)
    layout, samples, palette = page.layout, page.displayed()[::-1], b""
    icc = page.metadata.icc if layout.colour == "rgb" else b""
    if layout.samples > 1:
        order = [2, 1, 0, 3] if layout.colour == "rgb" else [0, 0, 0, 1]
        rows = samples[..., order[: 3 + layout.extras]].reshape(layout.height, -1)
        bits = 24 + 8 * layout.extras
    else:
        bits = 1 if layout.maximum == 1 else 8
        rows = np.packbits(samples[..., 0], axis=1) if bits == 1 else samples[..., 0]
        palette = b"".join(bytes([v, v, v, 0]) for v in range(0, 256, 255 // (2**bits - 1)))
    rows = np.pad(rows, ((0, 0), (0, _row_size(layout.width, bits) - rows.shape[1])))
    header_size = _INFO.size + (_VERSION_5.size if icc or layout.alpha else 0)
    start = _FILE_HEADER.size + header_size + len(palette)
    per_metre = [round(value * INCHES_PER_METRE) for value in page.metadata.dpi or (0, 0)]
    compression = _BIT_FIELDS if layout.alpha else 0
    file.write(_FILE_HEADER.pack(b"BM", start + rows.size + len(icc), 0, start))
    file.write(
        _INFO.pack(
            header_size,
            layout.width,
            layout.height,
            1,
            bits,
            compression,
            rows.size,
            *per_metre,
            len(palette) // 4,
            0,
        )
    )
    if header_size > _INFO.size:
        masks = (0xFF0000, 0xFF00, 0xFF, 0xFF000000 if layout.alpha else 0)
        profile = (start + rows.size - _FILE_HEADER.size, len(icc)) if icc else (0, 0)
        file.write(_VERSION_5.pack(*masks, _EMBEDDED if icc else _SRGB, 4, *profile))
    file.writelines([palette, rows.tobytes(), icc])


WRITER = Writer("BMP", _write, metadata=("icc", "dpi"), dtypes=("uint8",), check=_check)
