"""A JPEG's quantisation tables, sampling and quantised coefficients."""

import os
import tempfile
import threading
from pathlib import Path

import numpy as np

from ....frozen import frozen
from ...faults import FileFault, blame
from . import decode_components, decode_whole
from .markers import APP0, APP15, COM, DQT, END, SIGNATURE, SOS, JpegHeader, read_header

JpegSource = str | os.PathLike[str] | bytes | bytearray | memoryview

# The position in a block of each entry of a stored table.
_ZIGZAG = sorted(range(64), key=lambda i: (i // 8 + i % 8, i if (i // 8 + i % 8) % 2 else -i))
_JPEGLIB_BUILD = "turbo210"  # it reads arithmetic codes, and frames without Huffman tables
_jpeglib_lock = threading.Lock()  # it keeps its state in globals


@frozen
class Bitstream:
    name: object
    data: bytes
    header: JpegHeader
    tables: tuple[np.ndarray, ...]
    """Each component's (8, 8) table, vertical frequency first."""
    factors: tuple[tuple[int, int], ...]
    """How many pixels one sample of each component spans, down and across."""


def open_bitstream(
    source: JpegSource, max_pixels: int | None = None, name: object = None
) -> Bitstream:
    """Read and check a JPEG's markers.

    A `name` stands for bytes in errors. It marks them as a file's, which was decoded whole.
    """
    was_decoded = name is not None
    if isinstance(source, bytes | bytearray | memoryview):
        name, data = "the JPEG data" if name is None else name, bytes(source)
    else:
        name = os.fspath(source) if name is None else name
        with blame(name), Path(source).open("rb") as file:
            data = file.read(len(SIGNATURE))
            data += file.read() if data == SIGNATURE else b""
    header = read_header(data, name, max_pixels)
    with blame(name):
        if header.lossless:
            raise FileFault("a lossless JPEG has no quantisation, and so no artefacts to remove")
        bitstream = Bitstream(name, data, header, read_tables(data, header), _factors(header))
        if not was_decoded:
            decode_whole(data, header)  # raises if the coded data is truncated
        return bitstream


def read_tables(data: bytes, header: JpegHeader) -> tuple[np.ndarray, ...]:
    """A slot may be redefined between scans: a component takes what it holds at its first."""
    slots: dict[int, np.ndarray] = {}
    tables: dict[int, np.ndarray | None] = {}
    for segment in header.segments:
        payload = segment.payload(data)
        while segment.marker == DQT and payload:
            steps = np.frombuffer(payload, ">u2" if payload[0] >> 4 else "u1", 64, offset=1)
            slots[payload[0] & 15] = steps[np.argsort(_ZIGZAG)].reshape(8, 8).astype(np.int64)
            payload = payload[1 + steps.nbytes :]
        if segment.marker == SOS:
            for index, component in enumerate(header.components):
                if component.identifier in payload[1:-3:2]:
                    tables.setdefault(index, slots.get(component.table))
    found = tuple(table for _, table in sorted(tables.items()) if table is not None)
    if len(found) < len(header.components):
        raise FileFault("a quantisation table is missing")
    if not all(table.all() for table in found):
        raise FileFault("a quantisation table is damaged: it has a step of 0")
    return found


def _factors(header: JpegHeader) -> tuple[tuple[int, int], ...]:
    rates = np.array([(part.vertical, part.horizontal) for part in header.components])
    factors, remainders = np.divmod(rates.max(axis=0), rates)
    if remainders.any():
        raise FileFault("sampling ratios that are not whole numbers are not supported")
    return tuple((down, across) for down, across in factors.tolist())


def read_levels(bitstream: Bitstream) -> list[np.ndarray] | None:
    """Each component's int16 (h, w, 8, 8) coefficients, or None where jpeglib cannot give them."""
    if bitstream.header.precision != 8:
        return None
    try:
        import jpeglib
    except ImportError:
        return None
    # jpeglib overruns a buffer beyond 50 metadata segments, and needs none of them.
    essential = b"".join(
        bitstream.data[start:end]
        for marker, start, end in bitstream.header.segments
        if not (APP0 <= marker <= APP15 or marker == COM)
    )
    try:
        with _jpeglib_lock, tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "coefficients.jpg")
            path.write_bytes(essential if bitstream.header.has_end else essential + END)
            callers_build = jpeglib.version.get()
            jpeglib.version.set(_JPEGLIB_BUILD)
            try:
                jpeg = jpeglib.read_dct(path)
                jpeg.load()
            finally:
                jpeglib.version.set(callers_build or "6b")
            return [getattr(jpeg, part) for part in ("Y", "Cb", "Cr", "K")[: len(bitstream.tables)]]
    except (OSError, RuntimeError):
        return None


def read_planes(bitstream: Bitstream) -> np.ndarray:
    """The decoded (C, H, W) components, enlarged by libjpeg-turbo but in their own colour space."""
    with blame(bitstream.name):
        planes = decode_components(bitstream.data, bitstream.header)
    return np.ascontiguousarray(np.moveaxis(np.atleast_3d(planes), -1, 0))
