"""FITS. Pictures of two axes or more are restored, and the other HDUs are copied."""

import io
import math
from collections.abc import Iterator
from itertools import compress, islice
from pathlib import Path
from typing import IO, BinaryIO, NamedTuple

import numpy as np

from ...faults import TRUNCATED, FileFault, NoPictureFault, check_size
from ...page_model import Page
from ...source import ImageFile, Writer
from ..shared.raw_arrays import (
    REAL_DTYPES,
    Array,
    ArrayFile,
    copy_range,
    open_unzipped,
    shape_of,
    spool_beside,
    zipped_if_named,
)
from ..shared.value_scaling import Coding
from . import tiles
from .header import RECORD, Header
from .planes import are_pictures, name_of

_STORED = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_EXTENSION = b"XTENSION"


class Unit(NamedTuple):
    """An HDU."""

    number: int
    header: Header
    start: int
    data: int
    size: int

    @property
    def end(self) -> int:
        return self.data + self.size + -self.size % RECORD

    @property
    def prefix(self) -> str:
        """Of the keywords that describe the image: Z if it is compressed in tiles."""
        return "Z" if self.number and self.header.get("ZIMAGE") is True else ""

    @property
    def image_shape(self) -> tuple[int, ...]:
        kind = self.header.get("XTENSION", "IMAGE")
        shape = self.header.shape(self.prefix) if self.prefix or kind == "IMAGE" else ()
        return () if 0 in shape else shape

    @property
    def name(self) -> str:
        return ascii(name_of(self.header)) if name_of(self.header) else f"HDU {self.number}"


class FitsFile(ArrayFile):
    format = "fits"
    usual_suffix = ".fits"

    def _read_arrays(self, content: IO[bytes]) -> None:
        self.units: dict[int, Unit] = {}
        """Those that are restored, by the start of their data."""
        images, tables = [], False
        for unit in _units(content, self.notes):
            if len(unit.image_shape) < 2:
                tables |= unit.size > 0
            else:
                check_size(unit.image_shape[-2], unit.image_shape[-1], self.max_pixels)
                images.append(unit)
                if unit.header.contradicts(content, unit.size):
                    self.notes.append(f"HDU {unit.number} fails its checksum, so it may be damaged")
            self._end = unit.data + unit.size
        pictures = _pictures(images)
        for unit in pictures:
            self._add_image(unit)
        copied = [unit for unit in images if unit.data not in self.units]
        if copied or len({name_of(unit.header) for unit in pictures}) > 1:
            self.notes.append(
                f"planes restored: {_names(pictures)}; copied: {_names(copied) or 'none'}"
            )
        self.native_metadata.append("FITS headers (coordinates and scaling)")
        if tables or copied:
            self.native_metadata.append("HDUs that are not pictures")

    def _add_image(self, unit: Unit) -> None:
        header, shape = unit.header, unit.image_shape
        kinds = [header.get(f"CTYPE{axis}") for axis in range(len(shape), 2, -1)]
        axes = "".join("P" if kind == "STOKES" else "Q" for kind in kinds)
        if shape[:-2] == (3,) and str(kinds[0] or "RGB").upper() in ("RGB", "COLOR", "COLOUR"):
            axes = "K"
        self._add_array(unit.data, shape, axes, _coding(header, unit.prefix))
        self.units[unit.data] = unit
        if unit.prefix:
            tiles.check_tiles(header, self.max_pixels)

    def _data_end(self) -> int:
        return self._end

    def _stored(self, content: IO[bytes], array: Array) -> Iterator[np.ndarray]:
        unit = self.units[array.start]
        if unit.prefix:
            return tiles.read_planes(self.content(), unit.number, unit.header)
        return super()._stored(content, array)


def _pictures(images: list[Unit]) -> list[Unit]:
    if not images:
        raise FileFault("it holds no image of two axes or more, only tables, spectra or headers")
    if pictures := list(compress(images, are_pictures([unit.header for unit in images]))):
        return pictures
    raise NoPictureFault(f"only masks, weights or errors ({_names(images)})")


def _names(units: list[Unit]) -> str:
    return ", ".join(dict.fromkeys(unit.name for unit in units))


def check_is_picture(path: Path) -> None:
    with open_unzipped(path) as content:
        images = []
        for unit in _units(content, []):
            if len(unit.image_shape) > 1:
                images.append(unit)
                if are_pictures([unit.header])[0]:
                    return
        _pictures(images)


def _units(content: IO[bytes], notes: list[str]) -> Iterator[Unit]:
    """Each comes before its data is passed over, which in a gzipped file takes time."""
    number = start = 0
    while True:
        header = Header.read(content)
        shape = header.shape()
        sizes = shape[:-1] if header.get("GROUPS") is True and shape[-1:] == (0,) else shape
        values = header.count("PCOUNT", 0) + math.prod(sizes) if shape else 0
        width = _stored_dtype(header, "").itemsize
        size = width * header.count("GCOUNT", 1) * values
        unit = Unit(number, header, start, content.tell(), size)
        if not unit.prefix and unit.image_shape and size != width * math.prod(shape):
            raise FileFault("an image's PCOUNT is not 0, or its GCOUNT not 1")
        yield unit
        number, start = number + 1, unit.end
        if start >= 2**62:
            raise FileFault(TRUNCATED)
        content.seek(start)
        following = content.read(len(_EXTENSION))
        if not following or not _EXTENSION.startswith(following):
            if following.strip(b"\0 \r\n"):
                notes.append(f"what follows HDU {unit.number} is no extension, and is not restored")
            return
        content.seek(start)


def _stored_dtype(header: Header, prefix: str) -> np.dtype:
    bitpix = header.get(f"{prefix}BITPIX")
    if bitpix not in _STORED:
        raise FileFault(f"{prefix}BITPIX is {bitpix!a}, which FITS does not have")
    return np.dtype(_STORED[bitpix])


def _coding(header: Header, prefix: str) -> Coding:
    stored, blank = _stored_dtype(header, prefix), header.get("BLANK", header.get("ZBLANK"))
    scaling = header.get("BSCALE", 1), header.get("BZERO", 0)
    if not all(type(number) in (int, float) for number in scaling):
        raise FileFault("BSCALE or BZERO is not a number")
    held = type(blank) is int and stored.kind != "f"
    held = held and np.iinfo(stored).min <= blank <= np.iinfo(stored).max
    return Coding(stored, *scaling, blank if held else None)


def _check(path: Path, source: ImageFile) -> list[str]:
    units = source.units.values() if isinstance(source, FitsFile) else []
    if not units:
        shape_of(source)
        if source.layout.colour == "rgb":
            raise FileFault("colour")
    tiled = [unit.header for unit in units if unit.prefix]
    if any(map(tiles.is_lossy, tiled)):
        return ["its tiles were compressed with loss; the output's are not, so it is larger"]
    if not tiled and path.name.lower().endswith(".fz"):
        return ["only an input in tiles is compressed in tiles; fpack compresses the output"]
    return []


def _set_dtype(header: Header, prefix: str, dtype: np.dtype) -> None:
    bits = 8 * dtype.itemsize
    header[f"{prefix}BITPIX"] = -bits if dtype.kind == "f" else bits
    header.replace("BSCALE|BZERO|Z?BLANK")
    if dtype.kind != _stored_dtype(header, prefix).kind:
        header["BSCALE"], header["BZERO"] = 1, 2 ** (bits - 1) * (1 if dtype.kind == "u" else -1)


def _new_header(source: ImageFile) -> Header:
    header, shape = Header(), shape_of(source)
    header["SIMPLE"], header["BITPIX"], header["NAXIS"] = True, 8, len(shape)
    for axis, size in enumerate(shape[::-1], 1):
        header[f"NAXIS{axis}"] = size
    _set_dtype(header, "", source.layout.dtype)
    return header


def _widen_bounds(header: Header, values: list[float]) -> None:
    """They are often the detector's limits, so they move only to stay true."""
    for keyword, widest in (("DATAMIN", min), ("DATAMAX", max)):
        bound = header.get(keyword)
        if type(bound) in (int, float):
            found = widest([bound, *values])
            header[keyword] = bound if math.isclose(found, bound, rel_tol=1e-5) else found


def _write_unit(
    out: IO[bytes], path: Path, header: Header, prefix: str, pages: Iterator[Page]
) -> None:
    coding = _coding(header, prefix)
    extremes: list[float] = []

    def plane(page: Page) -> np.ndarray:
        stored = coding.encode(page.displayed()[..., 0])
        if "DATAMIN" in header or "DATAMAX" in header:
            values = coding.decode(stored)
            if (values := values[np.isfinite(values)]).size:
                extremes.extend((values.min().item(), values.max().item()))
        return stored

    with spool_beside(path) as data:
        if prefix:
            tiles.write_planes(data, header, map(plane, pages))
        else:
            for page in pages:
                data.write(plane(page).tobytes())
        data.write(bytes(-data.seek(0, io.SEEK_END) % RECORD))
        _widen_bounds(header, extremes)
        header.renew_checksums(data)
        out.write(bytes(header))
        copy_range(data, out, 0)


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    with zipped_if_named(file, path) as out:
        if not isinstance(source, FitsFile):
            header = _new_header(source)
            header.add_history(source.history())
            _write_unit(out, path, header, "", pages)
            return
        with source.content() as content:
            done, dtype = 0, source.chosen_dtype
            for array in source.arrays:
                unit = source.units[array.start]
                copy_range(content, out, done, unit.start)
                header, done = Header(unit.header.cards), unit.end
                header.add_history(source.history())
                coding = array.coding
                if dtype is not None and not (coding.is_exact and coding.dtype == dtype):
                    _set_dtype(header, unit.prefix, dtype)
                _write_unit(out, path, header, unit.prefix, islice(pages, array.pages))
            copy_range(content, out, done)


WRITER = Writer("FITS", _write, dtypes=REAL_DTYPES, alpha=False, stacks=True, check=_check)
READER = FitsFile
