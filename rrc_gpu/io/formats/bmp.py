"""BMP. Pillow unpacks palette indices; it would lose alpha and the profile."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import BmpImagePlugin, Image

from .. import palettes
from ..faults import FileFault, check_size
from ..metadata import INCHES_PER_METRE, Metadata, checked_dpi
from ..page_model import Page, plain_layout
from ..source import ImageFile, Writer

_FILE_HEADER = struct.Struct("<2sIII")
_INFO = struct.Struct("<IiiHHIIiiII")
_VERSION_5 = struct.Struct("<4I4s48xIII4x")  # masks, colour space, intent, the profile's place
_EMBEDDED, _SRGB = b"DEBM", b"BGRs"
_RUN_LENGTH, _BIT_FIELDS = (1, 2), 3
_OS2_SIZE = 12
_MASKS = (0xFF0000, 0xFF00, 0xFF, 0xFF000000)


class _Info(NamedTuple):
    header_size: int
    width: int
    height: int
    """Negative where the top row comes first."""
    planes: int
    bits: int
    compression: int = 0
    data_size: int = 0
    across: int = 0
    down: int = 0
    colours: int = 0
    important_colours: int = 0


class BmpFile(ImageFile):
    format = "bmp"
    lossless_suffix = ".bmp"

    def _read_headers(self) -> None:
        self._start, header_size = struct.unpack("<II", self._read(10, 8))
        header = self._read(_FILE_HEADER.size, header_size)
        if header_size == _OS2_SIZE:
            info = _Info(header_size, *struct.unpack("<4x4H", header))
        else:
            info = _Info(*_INFO.unpack_from(header))
        if info.compression > _BIT_FIELDS:
            raise FileFault(f"BMP compression {info.compression} is not supported")
        if info.bits not in (1, 4, 8, 16, 24, 32):
            raise FileFault(f"a BMP of {info.bits} bits a pixel is not supported")
        self._info, height = info, abs(info.height)
        check_size(height, info.width, self.max_pixels)
        # Some writers leave out the last row's padding.
        size = (height - 1) * _row_size(info.width, info.bits) + (info.width * info.bits + 7) // 8
        self._require(self._start + (info.data_size if info.compression in _RUN_LENGTH else size))
        dpi = checked_dpi(info.across / INCHES_PER_METRE, info.down / INCHES_PER_METRE)
        self.metadata = Metadata(icc=self._profile(header), dpi=dpi)
        if info.bits > 8:
            self._masks = self._read_masks()
            self._add_pages(plain_layout(height, info.width, len(self._masks)))
            return
        entry = 3 if header_size == _OS2_SIZE else 4
        count = min(info.colours or 2**info.bits, 2**info.bits)
        stored = self._read(_FILE_HEADER.size + header_size, count * entry)
        colours = np.frombuffer(stored, np.uint8).reshape(-1, entry)[:, 2::-1]
        layout, self._table = palettes.expansion(
            height, info.width, colours, bool(self.metadata.icc)
        )
        self._add_pages(layout)

    def _profile(self, header: bytes) -> bytes:
        if len(header) < _INFO.size + _VERSION_5.size:
            return b""
        *_, space, _, offset, size = _VERSION_5.unpack_from(header, _INFO.size)
        return self._read(_FILE_HEADER.size + offset, size) if space == _EMBEDDED else b""

    def _read_masks(self) -> tuple[int, ...]:
        """Where red, green, blue and any alpha lie in a pixel."""
        info = self._info
        if info.compression == _BIT_FIELDS:
            count = 4 if info.header_size >= _INFO.size + 16 else 3
            masks = struct.unpack(
                f"<{count}I", self._read(_FILE_HEADER.size + _INFO.size, 4 * count)
            )
            if not all(masks[:3]) or any(mask.bit_count() > 8 for mask in masks):
                raise FileFault("a BMP is supported only with 1 to 8 bits a colour")
            return tuple(mask for mask in masks if mask)
        if info.bits == 16:
            return 0x7C00, 0x3E0, 0x1F
        # The fourth byte is meant to be padding, but many programs keep alpha in it.
        has_alpha = info.bits == 32 and np.ptp(self._bytes_by_pixel()[..., 3]) > 0
        return _MASKS if has_alpha else _MASKS[:3]

    def _bytes_by_pixel(self) -> np.ndarray:
        _, width, height, _, bits, *_ = self._info
        size = abs(height) * _row_size(width, bits)
        data = self._read(self._start, min(size, self._size - self._start)).ljust(size)
        rows = np.frombuffer(data, np.uint8).reshape(abs(height), -1)[:: -1 if height > 0 else 1]
        return rows[:, : width * bits // 8].reshape(abs(height), width, -1)

    def _pages(self) -> Iterator[Page]:
        samples = self._direct() if self._info.bits > 8 else self._table[self._indices()]
        yield Page(samples, self.layout, self.metadata)

    def _direct(self) -> np.ndarray:
        stored = self._bytes_by_pixel()
        words = np.pad(stored, ((0, 0), (0, 0), (0, 4 - stored.shape[-1]))).view("<u4")[..., 0]
        samples = np.empty((*words.shape, len(self._masks)), np.uint8)
        for number, mask in enumerate(self._masks):
            unit = mask & -mask
            samples[..., number] = (words & mask) // unit * 255 // (mask // unit)
        return samples

    def _indices(self) -> np.ndarray:
        data = bytearray(self._read(0, self._size))
        # Pillow takes a grey palette to mean 8 or 1 bits, whatever the header says.
        # With a coloured first entry it returns the plain indices.
        palette = _FILE_HEADER.size + self._info.header_size
        data[palette : palette + 3] = b"\1\2\3"
        # Not Image.open, which would apply Pillow's pixel limit instead of ours.
        return np.asarray(BmpImagePlugin.BmpImageFile(io.BytesIO(data)))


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
    layout, samples = page.layout, page.displayed()
    picture = Image.fromarray(samples[..., 0] if layout.samples == 1 else samples)
    if picture.mode == "LA" or (picture.mode == "L" and layout.maximum == 1):
        picture = picture.convert("RGBA" if layout.alpha else "1")
    stream = io.BytesIO()
    picture.save(stream, "BMP", dpi=page.metadata.dpi or (0, 0))
    data, icc = stream.getbuffer(), page.metadata.icc if layout.colour == "rgb" else b""
    if not icc and not layout.alpha:
        file.write(data)
        return
    # Pillow writes the oldest header, which has no place for a profile or an alpha mask.
    rows, size = data[_FILE_HEADER.size + _INFO.size :], _INFO.size + _VERSION_5.size
    info = _Info(*_INFO.unpack_from(data, _FILE_HEADER.size))
    info = info._replace(header_size=size, compression=_BIT_FIELDS if layout.alpha else 0)
    masks = _MASKS if layout.alpha else (*_MASKS[:3], 0)
    space = (_EMBEDDED, 4, size + len(rows), len(icc)) if icc else (_SRGB, 4, 0, 0)
    start = _FILE_HEADER.size + size
    file.write(_FILE_HEADER.pack(b"BM", start + len(rows) + len(icc), 0, start))
    file.writelines([_INFO.pack(*info), _VERSION_5.pack(*masks, *space), rows, icc])


WRITER = Writer("BMP", _write, metadata=("icc", "dpi"), dtypes=("uint8",), check=_check)
READER = BmpFile
