"""A DICOM frame's stored numbers. imagecodecs has the codecs that pydicom needs plug-ins for."""

import struct
from itertools import islice
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.encaps import generate_fragments, get_frame
from pydicom.pixels import convert_color_space, get_decoder

from ....errors import ImageFileError
from ...faults import TRUNCATED, FileFault
from ..jpeg import decode_components, decode_whole
from ..jpeg.markers import APP0, JpegHeader, payloads, read_header

_OWN = (*uid.UncompressedTransferSyntaxes, uid.RLELossless)
_CODECS = (*uid.JPEGTransferSyntaxes, *uid.JPEGLSTransferSyntaxes, *uid.JPEG2000TransferSyntaxes)
_OTHER_SIZE = "the DICOM file is damaged (a compressed frame is not of the header's size)"
_J2K_START = b"\xff\x4f\xff\x51"
_FRAME_STARTS = b"\xff\xd8\xff", _J2K_START


def frame_count(dataset: pydicom.Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def check_pixel_data(dataset: pydicom.Dataset) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax not in (*_OWN, *_CODECS):
        kind = (
            "is video"
            if syntax in uid.MPEGTransferSyntaxes
            else "has a compression that is not read"
        )
        raise FileFault(f"the DICOM file {kind}: convert it first, with gdcmconv --raw or ffmpeg")
    if "FloatPixelData" in dataset or "DoubleFloatPixelData" in dataset:
        raise FileFault("DICOM of floats is not read: convert it to NIfTI first, with dcm2niix")
    count, data = frame_count(dataset), dataset.get("PixelData") or b""
    size = dataset.Rows * dataset.Columns * dataset.BitsAllocated // 8
    size *= 2 if dataset.PhotometricInterpretation == "YBR_FULL_422" else dataset.SamplesPerPixel
    least = size
    if syntax.is_encapsulated:  # a fragment has a tag and a length, and RLE packs 64 bytes in one
        least = size // 64 if syntax == uid.RLELossless else 8
    if len(data) < least * count:
        raise FileFault(TRUNCATED)
    held = _compressed_frames(data, syntax) if syntax.is_encapsulated else len(data) // max(size, 2)
    if held > count:
        raise FileFault("it holds more frames than its NumberOfFrames says")


def _compressed_frames(data: bytes, syntax: str) -> int:
    fragments = islice(generate_fragments(data), 1, None)  # after the table of offsets
    return sum(syntax == uid.RLELossless or each.startswith(_FRAME_STARTS) for each in fragments)


def lossy_method(dataset: pydicom.Dataset) -> str | None:
    """The standard's name for the loss that its compression made, if any."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit):
        return "ISO_10918_1"
    if syntax not in (uid.JPEGLSNearLossless, uid.JPEG2000):
        return None
    data = get_frame(dataset.PixelData, 0, number_of_frames=frame_count(dataset))
    if syntax == uid.JPEG2000:  # by its wavelet
        return None if data[data.index(b"\xff\x52\x00") + 13] else "ISO_15444_1"
    scan = data.index(b"\xff\xda")
    return "ISO_14495_1" if data[scan + 5 + 2 * data[scan + 4]] else None


def stored_words(dataset: pydicom.Dataset, index: int) -> np.ndarray:
    """Unsigned (H, W, samples), with the bits that hold no value. Colour is RGB."""
    syntax, shape = dataset.file_meta.TransferSyntaxUID, (dataset.Rows, dataset.Columns)
    colour = dataset.PhotometricInterpretation
    if syntax in _OWN:
        options: dict[str, Any] = {"index": index, "raw": True, "correct_unused_bits": False}
        values = get_decoder(syntax).as_array(dataset, **options)[0]
    else:
        data = get_frame(dataset.PixelData, index, number_of_frames=frame_count(dataset))
        values = _decompressed(data, syntax, shape, colour)
    if values.shape != (*shape, dataset.SamplesPerPixel)[: max(values.ndim, 2)]:
        raise FileFault(_OTHER_SIZE)
    words = values.astype(f"u{dataset.BitsAllocated // 8}").reshape(*shape, dataset.SamplesPerPixel)
    if colour.startswith("YBR_FULL") and not (
        syntax in uid.JPEG2000TransferSyntaxes and _has_colour_transform(data)
    ):
        return convert_color_space(words, "YBR_FULL", "RGB")
    return words


def _decompressed(data: bytes, syntax: str, shape: tuple[int, int], colour: str) -> np.ndarray:
    """Each codec's own size is checked first, since it would take that much memory."""
    if syntax in uid.JPEG2000TransferSyntaxes:
        data = data[data.index(_J2K_START) :]
        right, bottom, left, top = struct.unpack_from(">4I", data, 8)
        if (bottom - top, right - left) != shape or data[40:42] not in (b"\0\1", b"\0\3"):
            raise FileFault(_OTHER_SIZE)
        if b"\xff\xd9" not in data[-16:]:
            raise FileFault(TRUNCATED)
        return imagecodecs.jpeg2k_decode(data)
    if syntax in uid.JPEGLSTransferSyntaxes:
        if struct.unpack_from(">HH", data, data.index(b"\xff\xf7") + 5) != shape:
            raise FileFault(_OTHER_SIZE)
        return imagecodecs.jpegls_decode(data)
    try:
        header = read_header(data, "")
    except ImageFileError as error:
        raise FileFault(f"its JPEG data cannot be read: {error.cause}") from None
    if (header.height, header.width) != shape:
        raise FileFault(_OTHER_SIZE)
    if len(header.components) == 1:
        return decode_whole(data, header)
    return decode_components(
        data,
        header,
        convert=header.colour_space == "ycbcr" and colour == "RGB" and _is_marked(header, data),
    )


def _is_marked(header: JpegHeader, data: bytes) -> bool:
    """Whether the stream itself says that it is YCbCr, which then outweighs the DICOM header."""
    return bool(payloads(data, header.segments, APP0, b"JFIF"))


def _has_colour_transform(stream: bytes) -> bool:
    """OpenJPEG undoes it, and so gives RGB."""
    return bool(stream[stream.index(b"\xff\x52\x00") + 8])
