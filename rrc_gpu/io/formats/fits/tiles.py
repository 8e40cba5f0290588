"""FITS's tile compression, in which a table holds the image. astropy codes the tiles."""

import io
import math
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
from astropy.io import fits

from ...faults import FileFault, check_size
from .header import RECORD, Header

_FOR_ANY_TYPE = ("GZIP_1", "GZIP_2", "NOCOMPRESS")
_FOR_INTEGERS = ("RICE_1", "RICE_ONE", "PLIO_1", "HCOMPRESS_1")
_PLIO_TOP = 2**24 - 1
_COLUMNS = r"TFIELDS|T(TYPE|FORM|UNIT)\d+"
_METHOD = r"ZCMPTYPE|Z(NAME|VAL)\d+|ZQUANTIZ|ZDITHER0"


def tile_shape(header: Header) -> tuple[int, ...]:
    """Slowest axis first. By default a tile is a row."""
    return tuple(
        min(header.count(f"ZTILE{axis}", size if axis == 1 else 1), size)
        for axis, size in enumerate(header.shape("Z")[::-1], 1)
    )[::-1]


def check_tiles(header: Header, max_pixels: int | None) -> None:
    shape, tile = header.shape("Z"), tile_shape(header)
    if header.get("ZCMPTYPE") not in _FOR_ANY_TYPE + _FOR_INTEGERS:
        raise FileFault(f"tile compression {header.get('ZCMPTYPE')!a} is not supported")
    if "ZSCALE" in header:
        raise FileFault("tiles that share one ZSCALE are not supported; funpack unpacks them")
    if 0 in tile or _tile_count(shape, tile) != header.count("NAXIS2"):
        raise FileFault("the compressed tiles do not cover the image")
    # Tiles that span several planes are decoded together.
    check_size(math.prod(tile[:-2]) * shape[-2], shape[-1], max_pixels)


def is_lossy(header: Header) -> bool:
    numbers = range(1, 10)
    settings = {header.get(f"ZNAME{n}"): header.get(f"ZVAL{n}") for n in numbers}
    return bool(settings.get("SCALE")) or "ZSCALE" in (header.get(f"TTYPE{n}") for n in numbers)


def read_planes(content: IO[bytes], number: int, header: Header) -> Iterator[np.ndarray]:
    """The stored values of HDU `number`. This closes `content`."""
    shape, depths = header.shape("Z"), tile_shape(header)[:-2]
    with fits.open(content, memmap=False, do_not_scale_image_data=True) as hdus:
        section, held, slab = hdus[number].section, None, np.empty(0)
        for index in np.ndindex(shape[:-2]):
            places = [divmod(n, d) for n, d in zip(index, depths, strict=True)]
            wanted = [slice(n * d, (n + 1) * d) for (n, _), d in zip(places, depths, strict=True)]
            if wanted != held:
                held, slab = wanted, section[(*wanted, slice(None), slice(None))]
            if 8 * slab.itemsize * (-1 if slab.dtype.kind == "f" else 1) != header.get("ZBITPIX"):
                raise FileFault("the tiles do not hold the type that the header gives")
            yield slab[tuple(within for _, within in places)]


def write_planes(data: IO[bytes], header: Header, planes: Iterable[np.ndarray]) -> None:
    """Write the table without loss, a plane at a time, and bring `header` up to date."""
    shape, bitpix, method = header.shape("Z"), header.get("ZBITPIX"), header.get("ZCMPTYPE")
    if method in _FOR_INTEGERS and bitpix not in (8, 16, 32):
        method = "GZIP_2"
    # 32-bit offsets must reach the heap's end, even if it grows.
    wide = math.prod(shape) * abs(bitpix) // 8 > 2**30
    row = np.dtype((">i8" if wide else ">i4", 2))
    tile, heap, longest = tile_shape(header)[-2:], 0, 0
    for number, plane in enumerate(planes):
        model, rows, coded = _compressed(plane, method, tile)
        table = math.prod(shape[:-2]) * len(rows) * row.itemsize
        data.seek(number * len(rows) * row.itemsize)
        data.write((rows + np.array([0, heap])).astype(row.base).tobytes())
        data.seek(table + heap)
        data.write(coded)
        heap, longest = heap + len(coded), max(longest, int(rows[:, 0].max()))
    header.replace(_COLUMNS, model.matching("TFIELDS|T(TYPE|FORM)1"))
    header.replace(_METHOD, model.matching(_METHOD))
    header.replace("THEAP|ZHECKSUM|ZDATASUM" + "|ZBLANK" * (bitpix < 0))
    header["TFIELDS"] = 1
    header["TFORM1"] = f"1{'Q' if wide else 'P'}{'I' if method == 'PLIO_1' else 'B'}({longest})"
    header["NAXIS1"], header["NAXIS2"], header["PCOUNT"] = row.itemsize, table // row.itemsize, heap
    for axis in range(1, len(shape) + 1):
        header[f"ZTILE{axis}"] = model.get(f"ZTILE{axis}", 1)


def _compressed(
    plane: np.ndarray, method: str, tile: tuple[int, ...]
) -> tuple[Header, np.ndarray, bytes]:
    """The header, the tiles' lengths and offsets, and the heap of a table that holds `plane`."""
    if method == "PLIO_1":
        plane = np.clip(plane, 0, min(_PLIO_TOP, np.iinfo(plane.dtype).max))
    hdu = fits.CompImageHDU(plane, compression_type=method, tile_shape=tile, quantize_level=0)
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(buffer)
    buffer.seek(RECORD)
    header = Header.read(buffer)
    count, width = header.shape()
    rows = np.frombuffer(buffer.read(count * width), ">i4").reshape(count, -1)[:, :2]
    return header, rows, buffer.read(header.count("PCOUNT"))


def _tile_count(shape: tuple[int, ...], tile: tuple[int, ...]) -> int:
    return math.prod(-(-size // side) for size, side in zip(shape, tile, strict=True))
