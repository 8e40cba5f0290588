"""Old-style JPEG and subsampled YCbCr, which tifffile leaves to libtiff.

This is imagecodecs' libtiff. Pillow's gives the same pixels, but prints its errors.
"""

import math
import mmap

import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from ... import ifd
from ...faults import FileFault

_ORIENTATION = 274
_MISSING = "the file is damaged (some of its pixel data cannot be decoded)"


def is_legacy(page: tifffile.TiffPage) -> bool:
    """Refuses the kinds that libtiff does not read."""
    is_ycbcr = page.photometric == PHOTOMETRIC.YCBCR
    if page.compression == COMPRESSION.OJPEG:
        kind = "old-style JPEG"
    elif is_ycbcr and page.compression != COMPRESSION.JPEG and _subsampling(page) != (1, 1):
        kind = "subsampled YCbCr"
    else:
        return False
    if page.shaped[0] > 1:
        raise FileFault(f"planar {kind}, in separate colour planes, is not supported")
    if (page.bitspersample, page.sampleformat) != (8, 1) or page.samplesperpixel != (
        3 if is_ycbcr else 1
    ):
        raise FileFault(f"{kind} is supported only as 8-bit pictures without extra samples")
    return True


def decode(page: tifffile.TiffPage) -> np.ndarray:
    """RGB or grey, (H, W, C), in the order stored."""
    is_jpeg = page.compression == COMPRESSION.OJPEG
    if not is_jpeg:
        _check_segments(page)
    # Old-style JPEG's tables may lie anywhere, so libtiff gets a private view of the whole file.
    file = page.parent.filehandle
    dialect = ifd.Dialect(page.parent.byteorder, page.parent.is_bigtiff)
    view: mmap.mmap | bytearray
    try:
        view = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    except OSError:  # it is not on a disk
        file.seek(0)
        view = bytearray(file.read())
    dialect.offset.pack_into(view, dialect.offset.size, page.offset)  # it becomes the first page
    for tag in page.tags.getall(_ORIENTATION) or ():  # libtiff would flip it, and the tag is kept
        upright = (1).to_bytes(2, "big" if dialect.order == ">" else "little")
        dialect.entry.pack_into(view, tag.offset, _ORIENTATION, ifd.SHORT, 1, upright)
    samples = imagecodecs.tiff_decode(view, asrgb=True)[..., : page.samplesperpixel]
    if is_jpeg and _has_blank_segment(page, samples):
        raise FileFault(_MISSING)
    return ~samples if page.photometric == PHOTOMETRIC.MINISWHITE else samples.copy()


def _subsampling(page: tifffile.TiffPage) -> tuple[int, ...]:
    """Without the tag it is meant to be 2×2, but some writers leave it out for 1×1."""
    is_short = page.compression == COMPRESSION.NONE and sum(page.databytecounts) < page.nbytes
    return page.subsampling or ((2, 2) if is_short else (1, 1))


def _check_segments(page: tifffile.TiffPage) -> None:
    """libtiff's conversion to RGB goes on past a strip or tile that it cannot decode."""
    across, down = _subsampling(page)
    height, width = page.chunks[:2]
    decompress = tifffile.TIFF.DECOMPRESSORS[page.compression]
    row_size = math.ceil(width / across) * (across * down + 2)
    room = 3 * (height + down) * (width + across)  # some writers pad their strips
    file = page.parent.filehandle
    for number in range(math.prod(page.chunked)):
        file.seek(page.dataoffsets[number])
        data: bytes | bytearray = file.read(page.databytecounts[number])
        rows = height if page.is_tiled else min(height, page.imagelength - number * height)
        if page.fillorder == tifffile.FILLORDER.LSB2MSB:
            data = imagecodecs.bitorder_decode(data)
        if not data or len(decompress(data, out=room)) < math.ceil(rows / down) * row_size:
            raise FileFault(_MISSING)


def _has_blank_segment(page: tifffile.TiffPage, samples: np.ndarray) -> bool:
    """libtiff leaves Y, Cb and Cr at 0 where the JPEG fails, which gives one flat, pure green."""
    height, width = page.chunks[:2]
    segments = (
        samples[top : top + height, left : left + width]
        for top in range(0, page.imagelength, height)
        for left in range(0, page.imagewidth, width)
    )
    return page.samplesperpixel == 3 and any(
        not each[..., ::2].any() and 130 <= each[..., 1].min() == each[..., 1].max() <= 140
        for each in segments
    )
