"""Reads DICOM headers through pydicom, and keeps their values out of every message."""

import io
import mmap
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid
from pydicom.filereader import read_dataset

from ...faults import FileFault, NoPictureFault

_META_START = 132
_MOST_INFLATED = 1 << 31
_PHASE_MARKS, _GE_IMAGE_TYPE = {"P", "PHASE", "PHASE MAP", "VELOCITY MAP"}, (0x0043, 0x102F)
# By the start of their SOP classes. These have pixels, which are no picture of a scene.
_NO_PICTURES = {
    "1.2.840.10008.5.1.4.1.1.66": "a segmentation or a registration",
    "1.2.840.10008.5.1.4.1.1.481.2": "a map of radiation dose",
    "1.2.840.10008.5.1.4.1.1.30": "a parametric map",
}


@contextmanager
def discreetly() -> Iterator[None]:
    """pydicom's warnings and errors quote values, and headers name patients."""
    warnings.filterwarnings("ignore", module=r"pydicom\b|rrc_gpu\.io\.formats\.dicom\b")
    try:
        yield
    except (FileFault, MemoryError):
        raise
    except Exception as error:
        cause: BaseException | None = error
        while cause:  # pydicom wraps what the system said, such as that the disk is full
            if isinstance(cause, OSError) and cause.strerror:
                raise cause from None
            cause = cause.__cause__ or cause.__context__
        raise FileFault(f"the DICOM file is damaged ({type(error).__name__})") from None


def read_dicom(file: BinaryIO, with_pixels: bool) -> pydicom.Dataset:
    # Unlike a file, a map takes no memory for a length that a damaged header claims.
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        _refuse_deflate_bomb(mapped)
        view: Any = _Clamped(mapped)
        dataset = pydicom.dcmread(view, stop_before_pixels=not with_pixels, force=True)
    if "TransferSyntaxUID" not in dataset.file_meta:
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    kind = uid.UID(
        str(dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID"))
    )
    for start, what in _NO_PICTURES.items():
        if f"{kind}.".startswith(f"{start}."):
            raise NoPictureFault(what)
    if "Rows" not in dataset or "BitsAllocated" not in dataset:
        is_private = kind.is_valid and not kind.startswith("1.2.840.10008")
        if is_private or (kind.keyword and "Image" not in kind.keyword):
            raise NoPictureFault("a DICOM index, report, spectrum or other object without pixels")
        raise FileFault("the DICOM file is truncated or damaged: it gives no size")
    if _holds_phase(dataset):
        raise NoPictureFault("phase angles")
    return dataset


def _holds_phase(dataset: pydicom.Dataset) -> bool:
    """Angles wrap around, so a mean of them means nothing. Each maker has its own mark."""
    if dataset.get("Modality") != "MR":
        return False
    frames = range(max(len(dataset.get("PerFrameFunctionalGroupsSequence") or ()), 1))
    group, keyword = "MRImageFrameTypeSequence", "ComplexImageComponent"
    marks = {str(frame_value(dataset, frame, group, keyword)) for frame in frames}
    marks |= set(map(str, np.ravel(dataset.get("ImageType") or ())[2:]))
    is_general_electric = str(dataset.get("Manufacturer")).startswith("GE")
    kind = dataset.get(_GE_IMAGE_TYPE) if is_general_electric else None
    return bool(marks & _PHASE_MARKS) or (kind is not None and kind.value in (1, b"\1\0"))


class _Clamped:
    """A map that may be sought past its end, as pydicom expects of a file.

    Where the magic word has no preamble before it, the map starts after it.
    """

    def __init__(self, mapped: mmap.mmap) -> None:
        self.read, self._mapped = mapped.read, mapped
        self._start = 4 * (mapped[:4] == b"DICM" and mapped[128:_META_START] != b"DICM")
        self.seek(0)

    def tell(self) -> int:
        return self._mapped.tell() - self._start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        origin = (self._start, self._mapped.tell(), len(self._mapped))[whence]
        self._mapped.seek(min(origin + offset, len(self._mapped)))


def _refuse_deflate_bomb(mapped: Any) -> None:
    """pydicom inflates the whole of such a file, even to read its header."""
    if uid.DeflatedExplicitVRLittleEndian.encode() not in mapped[:1024]:
        return
    mapped.seek(_META_START)
    read_dataset(mapped, False, True, stop_when=lambda tag, *_: tag.group != 2)
    inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
    while size < _MOST_INFLATED and (data := mapped.read(1 << 14)):
        size += len(inflater.decompress(data))
    if size >= _MOST_INFLATED:
        raise FileFault("it inflates to over 2 GB: unpack it first, with dcmconv +te")


def frame_value(dataset: pydicom.Dataset, frame: int, group: str, keyword: str) -> Any:
    """An attribute of one frame. An enhanced image keeps it in a functional `group`."""
    own = (dataset.get("PerFrameFunctionalGroupsSequence") or [])[frame : frame + 1]
    for groups in (*own, *(dataset.get("SharedFunctionalGroupsSequence") or ())):
        for item in groups.get(group) or ():
            if item.get(keyword) is not None:
                return item.get(keyword)
    return dataset.get(keyword)
