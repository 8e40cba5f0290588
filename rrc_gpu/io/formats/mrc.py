"""MRC and CCP4 maps: an image, a volume, or a stack of either. A page is a section."""

import math
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from mrcfile import utils
from mrcfile.dtypes import HEADER_DTYPE

from ...backends.values import warn_of_clipping
from ..faults import FileFault
from ..page_model import Page
from ..source import ImageFile, Writer
from ..space import VoxelSize, voxel_size
from .shared.raw_arrays import (
    COMPLEX,
    Array,
    ArrayFile,
    copy_range,
    read_exactly,
    shape_of,
    spool_beside,
    zipped_if_named,
)
from .shared.value_scaling import Coding

_DTYPES = ("int8", "uint8", "int16", "uint16", "float16", "float32")
_BYTES, _COMPLEX, _RGB, _NIBBLES = 0, (3, 4), 16, 101
_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_SIGNED, _PACKED = 1, 16  # IMOD's flags


class MrcFile(ArrayFile):
    format = "mrc"
    usual_suffix = ".mrc"
    dtypes = _DTYPES

    def _read_arrays(self, content: IO[bytes]) -> None:
        self.header = header = _parsed(read_exactly(content, HEADER_DTYPE.itemsize))
        if header.nsymbt < 0:
            raise FileFault("the extended header has a negative length")
        if utils.spacegroup_is_volume_stack(header.ispg) and (
            header.mz < 1 or header.nz % header.mz
        ):
            raise FileFault(f"{header.nz} sections do not make volumes of {header.mz}")
        shape = utils.data_shape_from_header(header)
        shape = (*shape[:-1], shape[-1] * (1 + _has_packed_bytes(header)))
        axes = ("", "Z" if header.ispg else "Q", "QZ")[len(shape) - 2]
        start, samples = HEADER_DTYPE.itemsize + int(header.nsymbt), 3 if header.mode == _RGB else 1
        self._add_array(start, shape, axes, Coding(_stored_dtype(header)), samples)
        self.native_metadata.append("MRC header (voxel size, origin, labels and extended header)")

    @property
    def voxel_size(self) -> VoxelSize:
        header, names = self.header, ("mapc", "mapr", "maps")
        sides = header.cella.tolist(), (header.mx, header.my, header.mz)
        steps = {
            n: (side / int(count), "å")
            for n, (side, count) in enumerate(zip(*sides, strict=True), 1)
            if count
        }
        return voxel_size(
            **{a: steps.get(int(header[n]), (0, "")) for a, n in zip("XYZ", names, strict=True)}
        )

    def _data_end(self) -> int:
        (array,) = self.arrays
        if not _is_packed(self.header):
            return array.end
        return array.start + array.pages * array.layout.height * ((array.layout.width + 1) // 2)

    def _stored(self, content: IO[bytes], array: Array) -> Iterator[np.ndarray]:
        if not _is_packed(self.header):
            yield from super()._stored(content, array)
            return
        height, width = array.layout.height, array.layout.width
        content.seek(array.start)
        for _ in range(array.pages):
            pairs = np.frombuffer(read_exactly(content, height * ((width + 1) // 2)), np.uint8)
            yield np.stack([pairs & 15, pairs >> 4], -1).reshape(height, -1)[:, :width]


def _parsed(block: bytes) -> Any:
    """Many programs write a wrong machine stamp, so the byte order is the one that makes sense."""

    def size(header: Any) -> tuple[bool, int]:
        sides = (header.nx, header.ny, header.nz, header.mapc)
        return not 0 <= header.mode <= _NIBBLES, sum(int(side) % 2**32 for side in sides)

    dtypes = (HEADER_DTYPE.newbyteorder(order) for order in "<>")
    return min((np.frombuffer(block, d).reshape(()).view(np.recarray) for d in dtypes), key=size)


def _stored_dtype(header: Any) -> np.dtype:
    mode = int(header.mode)
    if mode in _COMPLEX:
        raise FileFault(COMPLEX)
    if mode == _RGB or _is_packed(header) or (mode == _BYTES and _has_unsigned_bytes(header)):
        return np.dtype(np.uint8)
    try:
        return utils.dtype_from_mode(mode).newbyteorder(header.mode.dtype.byteorder)
    except ValueError:
        raise FileFault(f"MRC mode {mode} is not supported") from None


def _imod_flags(header: Any) -> int | None:
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    return int(flags) if stamp == _IMOD_STAMP else None


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's are signed. IMOD has a flag for it, and older files only their statistics."""
    flags = _imod_flags(header)
    return bool(header.dmin >= 0 and header.dmax > 127 if flags is None else not flags & _SIGNED)


def _has_packed_bytes(header: Any) -> bool:
    """SerialEM's way to store four bits: the header counts bytes, which hold two pixels each."""
    return bool(header.mode == _BYTES and (_imod_flags(header) or 0) & _PACKED)


def _is_packed(header: Any) -> bool:
    return bool(header.mode == _NIBBLES) or _has_packed_bytes(header)


def _set_mode(header: Any, dtype: np.dtype) -> None:
    if _has_packed_bytes(header):
        if header.mx == header.nx:
            header.mx, header.cella.x = 2 * header.mx, 2 * header.cella.x
        header.nx *= 2
    header.mode = utils.mode_from_dtype(dtype)
    if (flags := _imod_flags(header)) is not None:
        word = np.array(flags & ~_PACKED | _SIGNED * (dtype == np.int8), header.mode.dtype)
        header.reshape(1).view(np.uint8)[_IMOD_OFFSET + 4 :][:4] = word.reshape(1).view(np.uint8)


def _keeps_mode(source: ImageFile) -> bool:
    return isinstance(source, MrcFile) and source.layout.dtype == source.arrays[0].layout.dtype


def _check(path: Path, source: ImageFile) -> list[str]:
    if len(shape_of(source)) > 4:
        raise FileFault("more than 4 axes")
    if _keeps_mode(source):
        return []
    if source.layout.colour == "rgb":
        raise FileFault("colour")
    widened = source.layout.dtype == np.uint8
    return ["MRC's bytes are signed, so uint8 is stored as uint16"] if widened else []


def _header_for(source: ImageFile) -> Any:
    if isinstance(source, MrcFile):
        header: Any = source.header.copy()
    else:
        shape = shape_of(source)
        header = np.zeros((), HEADER_DTYPE).view(np.recarray)
        header.map, header.nversion = b"MAP ", 20141
        header.machst = utils.machine_stamp_from_byte_order()
        header.nx, header.ny, header.nz = shape[-1], shape[-2], source.page_count
        header.mx, header.my, header.mz = (*shape[::-1], 1)[:3]
        header.ispg = (0, 1, 401)[len(shape) - 2]
        header.mapc, header.mapr, header.maps = 1, 2, 3
        header.cellb, steps = (90, 90, 90), source.voxel_size
        counts = zip("XYZ", (header.mx, header.my, header.mz), strict=True)
        header.cella = tuple(1e4 * steps.get(axis, 0) * count for axis, count in counts)
    if not _keeps_mode(source):
        _set_mode(header, source.layout.dtype)
    _add_labels(header, source.history())
    return header


def _add_labels(header: Any, line: str) -> None:
    """There is room for ten. Where all are taken, the last gives way."""
    first = min(max(int(header.nlabl), 0), len(header.label) - 1)
    labels = textwrap.wrap(line, 80, max_lines=len(header.label) - first, break_on_hyphens=False)
    header.nlabl = first + len(labels)
    header.label[first : header.nlabl] = labels


class _Statistics:
    """Of the finite values, gathered page by page."""

    def __init__(self) -> None:
        self.count, self.low, self.high, self.mean, self.squares = 0, math.inf, -math.inf, 0.0, 0.0

    def add(self, values: np.ndarray) -> None:
        values = values[np.isfinite(values)].astype(np.float64)
        if not values.size:
            return
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
        shift, share = values.mean() - self.mean, values.size / (self.count + values.size)
        self.squares += values.var() * values.size + shift**2 * self.count * share
        self.mean += shift * share
        self.count += values.size

    def enter(self, header: Any) -> None:
        undetermined = (0, -1, -2, -1)
        found = (self.low, self.high, self.mean, math.sqrt(self.squares / max(self.count, 1)))
        header.dmin, header.dmax, header.dmean, header.rms = found if self.count else undetermined


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    header, statistics = _header_for(source), _Statistics()
    dtype = _stored_dtype(header)
    with spool_beside(path) as spool, zipped_if_named(file, path) as out:
        for page in pages:
            values = page.displayed()
            if _is_packed(header):
                warn_of_clipping(values, 0, 15)
                values = np.minimum(values, 15)
            statistics.add(values)
            if _is_packed(header):
                even = np.pad(values[..., 0], ((0, 0), (0, values.shape[1] % 2)))
                values = even[:, ::2] | even[:, 1::2] << 4
            spool.write(values.astype(dtype, copy=False).tobytes())
        statistics.enter(header)
        out.write(header.tobytes())
        if isinstance(source, MrcFile):
            with source.content() as content:
                copy_range(content, out, HEADER_DTYPE.itemsize, source.arrays[0].start)
        copy_range(spool, out, 0)


WRITER = Writer("MRC", _write, dtypes=_DTYPES, alpha=False, stacks=True, check=_check)
READER = MrcFile
