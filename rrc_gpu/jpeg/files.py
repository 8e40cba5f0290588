"""Deblocks JPEG files: from the bit-stream to a picture, and from channels to pixels."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..backends.driver import Progress
from ..backends.formulas import compute
from ..backends.interface import Array, Backend, to_host
from ..backends.reference import HOST
from ..io.formats.jpeg.coefficients import (
    Bitstream,
    JpegSource,
    open_bitstream,
    read_levels,
    read_planes,
)
from .deblocker import Deblocker, decode, join
from .decoded import deblocking_change
from .detection import detect
from .finding import Finding
from .picture import Component, Picture, sample_range
from .recovery import Compression, recover
from .tables import nearest_quality
from .tiles import sample_tiles, tile_areas

_UPWARD = 2**-11  # decoders round halves up, and flat blocks have many
_LEAST_RESAVING_QUALITY = 50  # below it, too little of an earlier compression is left to find


def _compression(bitstream: Bitstream) -> Compression:
    has_chroma = bitstream.header.colour_space in ("ycbcr", "ycck")
    return Compression(bitstream.tables, bitstream.factors, has_chroma)


def picture_of(bitstream: Bitstream, backend: Backend = HOST) -> Picture:
    """The file's own coefficients or, where they cannot be read, those that its planes imply."""
    xp, header, own = backend.xp, bitstream.header, _compression(bitstream)
    levels = read_levels(bitstream)
    if levels is None:
        planes = xp.asarray(read_planes(bitstream)).astype(xp.float32)
        planes += sample_range(header.precision)[0]
        picture = recover(
            backend, planes, replace(own, has_chroma=False), header.precision, snap=True
        )
        return replace(picture, has_chroma=own.has_chroma)
    components = tuple(map(Component, map(xp.asarray, levels), own.tables, own.factors))
    return Picture(header.height, header.width, components, own.has_chroma, header.precision)


def _plain_planes(backend: Backend, picture: Picture) -> list[Array]:
    return [component.decoded(backend) for component in picture.components]


def _earlier(
    backend: Backend, picture: Picture, quality: int | None
) -> tuple[Array, Compression] | None:
    """The decoded channels and the poorer compression that they went through first, if any."""
    table = picture.components[0].table
    own = nearest_quality(table)
    # At 12 bits, the steps of an earlier 8-bit JPEG are beyond those that the search covers.
    searchable = own >= _LEAST_RESAVING_QUALITY and picture.precision == 8
    worthwhile = searchable if quality is None else quality < own
    if not worthwhile or len(picture.components) == 4:
        return None
    found = detect(_tiles(backend, picture), picture.precision, quality, table)
    return None if found is None else (_plain_channels(backend, picture), found)


def _plain_channels(backend: Backend, picture: Picture) -> Array:
    channels = join(backend, picture, _plain_planes(backend, picture))
    return backend.xp.clip(channels, *sample_range(picture.precision), out=channels)


def _tiles(backend: Backend, picture: Picture) -> np.ndarray:
    """Those of `sample_tiles`, without decoding the rest where they start at whole blocks."""
    parts = picture.components
    if any(part.surplus is not None or 3 in part.factors for part in parts):
        return sample_tiles(backend.xp, _plain_channels(backend, picture))
    crops = map(picture.cropped, tile_areas((picture.height, picture.width)))
    return np.stack([to_host(_plain_channels(backend, crop)) for crop in crops], axis=1)


def _finding(bitstream: Bitstream, earlier: Compression | None, quality: int | None) -> Finding:
    file_quality = nearest_quality(bitstream.tables[0])
    if earlier is None:
        return Finding.of("file", _compression(bitstream), file_quality)
    return Finding.of("earlier" if quality is None else "given", earlier, file_quality)


def examine_file(source: JpegSource, max_pixels: int | None, name: object = None) -> Finding:
    bitstream = open_bitstream(source, max_pixels, name)
    earlier = _earlier(HOST, picture_of(bitstream), None)
    return _finding(bitstream, earlier[1] if earlier else None, None)


def deblock_file(
    deblocker: Deblocker,
    source: JpegSource,
    quality: int | None,
    progress: Progress | None,
    max_pixels: int | None,
    name: object,
) -> tuple[Array, Finding]:
    backend = deblocker.backend
    bitstream = open_bitstream(source, max_pixels, name)
    picture, precision = picture_of(bitstream, backend), bitstream.header.precision
    channels, earlier = _earlier(backend, picture, quality) or (None, None)
    if not deblocker.strength:
        channels = decode(backend, picture, _plain_planes(backend, picture))
    elif earlier is None:
        channels = deblocker.restore(picture, progress)
    else:
        del picture
        given = quality is not None
        channels += deblocking_change(deblocker, channels, earlier, precision, given, progress)
    return _pixels(backend, channels, bitstream), _finding(bitstream, earlier, quality)


def _pixels(backend: Backend, channels: Array, bitstream: Bitstream) -> Array:
    header = bitstream.header
    low, high = sample_range(header.precision)
    # Pillow takes CMYK to be stored inverted, as Adobe's software does. YCCK inverts CMY again.
    inverted = {"cmyk": range(4), "ycck": [3]}.get(header.colour_space, [])
    shape, dtype = (*channels.shape[1:], len(channels)), "uint8" if high < 256 else "uint16"
    pixels = backend.xp.empty(shape, dtype)

    def stored(is_inverted: bool, xp: Any, values: Array) -> Array:
        values = xp.clip(xp.rint(values + _UPWARD), low, high)
        return high - values if is_inverted else values - low

    for index, channel in enumerate(channels):
        compute(backend, partial(stored, index in inverted), channel, out=pixels[..., index])
    return pixels[..., 0] if len(channels) == 1 else pixels
