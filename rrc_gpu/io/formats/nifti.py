"""NIfTI-1 and NIfTI-2 in one file. A page is a slice, with x across and y down."""

import math
import struct
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header, data_type_codes
from nibabel.nifti2 import Nifti2Header

from ..faults import FileFault, NoPictureFault
from ..page_model import Page
from ..source import ImageFile, Stack, Writer
from ..space import VoxelSize, reordered, voxel_size, with_ome_axes
from .shared.raw_arrays import (
    COMPLEX,
    REAL_DTYPES,
    ArrayFile,
    copy_range,
    open_unzipped,
    read_exactly,
    shape_of,
    zipped_if_named,
)
from .shared.value_scaling import Coding

_AXES = "XYZTCQQ"
_COMMENT = 6  # the code of an extension
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}
_NO_PICTURES = {  # by intent code
    "statistics": range(2, 25),
    "labels": (1002, 1003),
    "a displacement field, vectors or matrices": (*range(1004, 1011), *range(2006, 2019)),
    "a surface, as in CIFTI": (2002, 2005, *range(3000, 3100)),
}


class NiftiFile(ArrayFile):
    format = "nifti"
    usual_suffix = ".nii"
    may_be_mri = True

    def _read_arrays(self, content: IO[bytes]) -> None:
        self.header = header = _read_header(content)
        count, *sizes = map(int, header["dim"])
        if not 2 <= count <= len(_AXES):
            raise FileFault(f"an image needs 2 to {len(_AXES)} axes, but the header gives {count}")
        axes = list(zip(sizes[:count], _AXES, strict=False))
        if 1 in sizes[:2] and len(long := [axis for axis in axes if axis[0] != 1]) > 1:
            axes = long  # one sagittal or coronal slice is still a picture
        shape, names = zip(*axes[::-1], strict=True)
        start = max(int(header["vox_offset"]), header.single_vox_offset)
        self._add_array(start, shape, "".join(names[:-2]), *_coding(header))
        self.native_metadata.append("NIfTI header (affine, voxel size, scaling and extensions)")

    @property
    def voxel_size(self) -> VoxelSize:
        unit = {1: "m", 2: "mm", 3: "um"}.get(int(self.header["xyzt_units"]) & 7, "mm")
        steps = zip("XYZ", self.header["pixdim"][1:4], strict=True)
        is_upright = 1 not in self.header["dim"][1:3]
        return voxel_size(**{axis: (step, unit) for axis, step in steps if is_upright})


def _read_header(content: IO[bytes]) -> Any:
    block = read_exactly(content, Nifti1Header.sizeof_hdr)
    kind = Nifti2Header if block[4:8] == b"n+2\0" else Nifti1Header
    header: Any = kind(block + read_exactly(content, kind.sizeof_hdr - len(block)), check=False)
    for what, codes in _NO_PICTURES.items():
        if int(header["intent_code"]) in codes:
            raise NoPictureFault(what)
    # Both as the reference library, nifti_clib, reads them.
    outer = header["dim"][3 : header["dim"][0] + 1]
    outer[outer == 0] = 1
    if (
        header["scl_slope"]
        and math.isfinite(header["scl_slope"])
        and not math.isfinite(header["scl_inter"])
    ):
        header["scl_inter"] = 0
    return header


def check_is_picture(path: Path) -> None:
    with open_unzipped(path) as content:
        _read_header(content)


def _coding(header: Any) -> tuple[Coding, int]:
    """With the samples of a voxel."""
    code = int(header["datatype"])
    label = str(data_type_codes.label.get(code, f"type {code}"))
    if label.startswith("complex"):
        raise FileFault(COMPLEX)
    if label in _COLOUR_TYPES.values():
        return Coding(np.dtype(np.uint8)), len(label)
    if label not in REAL_DTYPES:
        raise FileFault(f"NIfTI of {label} samples is not supported")
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    scaling = (slope, intercept) if slope and math.isfinite(slope) else (1, 0)
    return Coding(header.get_data_dtype(), *scaling), 1


def _check(path: Path, source: ImageFile) -> list[str]:
    if len(shape_of(source)) > len(_AXES):
        raise FileFault(f"more than {len(_AXES)} axes")
    layout = source.layout
    _, _ = source.affine, _stacks(source)  # either may refuse
    if layout.samples > 1 and (layout.colour != "rgb" or layout.dtype != np.uint8):
        raise FileFault("colour or transparency other than 8-bit RGB and RGBA")
    return []


def _stacks(source: ImageFile) -> tuple[Stack, Stack]:
    """The pages' axes, and those of the file. Its third is depth, wherever a source has that."""
    if isinstance(source, NiftiFile) or "Z" not in source.stack.axes:
        plain = Stack(source.stack.shape, "ABCDEFG"[: len(source.stack.shape)])
        return plain, plain
    own = with_ome_axes(source.stack)
    axes = "".join(axis for axis in "CTZ" if axis in own.axes)
    return own, Stack(tuple(own.shape[own.axes.index(axis)] for axis in axes), axes)


def _place(header: Any, source: ImageFile) -> None:
    if source.affine is not None:
        # Rows run the other way, as dcm2niix has them.
        affine, flip = source.affine, np.diag([1.0, -1, 1, 1])
        flip[1, 3] = source.layout.height - 1
        header.set_sform(affine @ flip, "scanner")
        header.set_qform(affine @ flip, "scanner")
        if not np.allclose(header.get_qform(), affine @ flip, atol=1e-3):  # a tilted gantry
            header["qform_code"] = 0
    elif steps := source.voxel_size:
        header["pixdim"][1:4] = [steps.get(axis, 1e3) / 1e3 for axis in "XYZ"]
    else:
        return
    header.set_xyzt_units("mm")


def _header_for(source: ImageFile) -> Any:
    layout = source.layout
    if isinstance(source, NiftiFile):
        header = source.header.copy()
        if source.chosen_dtype is None:
            return header
        if not source.arrays[0].coding.is_exact or source.arrays[0].coding.zero:
            header.set_slope_inter(1, 0)
    else:
        shape = (*_stacks(source)[1].shape, layout.height, layout.width)[::-1]
        header = Nifti1Header() if max(shape) < 2**15 else Nifti2Header()
        header.set_data_shape(shape)
        _place(header, source)
    header.set_data_dtype(_COLOUR_TYPES.get(layout.samples, layout.dtype))
    return header


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    header = _header_for(source)
    coding, _ = _coding(header)
    text = source.history().encode()
    text += bytes(16 - (len(text) + 8) % 16)
    extensions = struct.pack(f"{header.endianness}4B2i", 1, 0, 0, 0, len(text) + 8, _COMMENT) + text
    with zipped_if_named(file, path) as out, ExitStack() as stack:
        start = end = header.single_vox_offset
        if isinstance(source, NiftiFile):
            content = stack.enter_context(source.content())
            content.seek(header.sizeof_hdr)
            end = source.arrays[0].start if content.read(1) != b"\0" else start
        header.set_data_offset(header.sizeof_hdr + len(extensions) + end - start)
        out.write(header.binaryblock + extensions)
        if end > start:  # the source's own
            copy_range(content, out, start, end)
        rows = slice(None, None, 1 if source.affine is None else -1)
        planes = (coding.encode(page.displayed()[rows]).tobytes() for page in pages)
        own, wanted = _stacks(source)
        out.writelines(reordered(planes, own, wanted.axes, path.parent))


WRITER = Writer("NIfTI", _write, dtypes=REAL_DTYPES, stacks=True, check=_check)
READER = NiftiFile
