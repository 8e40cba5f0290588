"""Makes the header of a derived image from its source's."""

import hashlib
import json
import uuid
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import pydicom
from pydicom import uid
from pydicom.datadict import dictionary_VR

_DONE = {"denoise": "Denoised", "deblock": "Deblocked", "deblur": "Deblurred"}
_LONGEST_DESCRIPTION = 1024
_LOSSY = uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit
# They describe the compressed pixels, or vouch for the source's.
_STALE = (
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("MACParametersSequence", "DigitalSignaturesSequence"),
)


def derived(
    source: pydicom.Dataset, pixels: bytes, extremes: tuple[int, int], settings: Mapping[str, Any]
) -> pydicom.Dataset:
    """With uncompressed `pixels`. The UIDs follow from the source, the settings and the pixels."""
    dataset, meta = deepcopy(source), deepcopy(source.file_meta)
    dataset.file_meta = meta
    how = json.dumps(
        {k: v for k, v in settings.items() if k not in ("series", "stack")}, sort_keys=True
    )
    if settings.get("stack") == "frames":
        how += " frame by frame"
    series = _uid(source.get("SeriesInstanceUID"), how)
    instance = _uid(series, source.get("SOPInstanceUID"), hashlib.sha256(pixels).hexdigest())
    _put(dataset, "SeriesInstanceUID", series)
    _put(dataset, "SOPInstanceUID", instance)
    _put(meta, "MediaStorageSOPInstanceUID", instance)
    if "MediaStorageSOPClassUID" not in meta:
        meta.MediaStorageSOPClassUID = source.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    _describe(dataset, source, settings)
    _store_pixels(dataset, pixels)
    for keyword, value in zip(("Smallest", "Largest"), extremes, strict=True):
        widest = min if keyword == "Smallest" else max
        for tag in (f"{keyword}ImagePixelValue", f"{keyword}PixelValueInSeries"):
            if isinstance(bound := dataset.get(tag), int) and widest(bound, value) != bound:
                dataset.add_new(tag, "SS" if dataset.PixelRepresentation else "US", value)
    return dataset


def _uid(*parts: object) -> str:
    digest = hashlib.sha256(json.dumps(["rrc-gpu", *map(str, parts)]).encode()).digest()
    return f"2.25.{uuid.UUID(bytes=digest[:16], version=5).int}"


def _put(dataset: pydicom.Dataset, keyword: str, value: Any) -> None:
    """With the standard's VR, whichever the source had."""
    dataset.add_new(keyword, dictionary_VR(keyword), value)


def _describe(
    dataset: pydicom.Dataset, source: pydicom.Dataset, settings: Mapping[str, Any]
) -> None:
    _put(dataset, "ImageType", _as_derived(dataset.get("ImageType")))
    for keyword in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for groups in dataset.get(keyword) or ():
            for element in groups.iterall():
                if element.keyword == "FrameType":
                    element.value = _as_derived(element.value)
    text = f"{_DONE[settings.get('command', 'denoise')]} by rrc-gpu. Not for diagnosis."
    if earlier := dataset.get("DerivationDescription"):
        text = f"{text} Before that: {earlier}"[:_LONGEST_DESCRIPTION]
    _put(dataset, "DerivationDescription", text)
    reference = pydicom.Dataset()
    reference.ReferencedSOPClassUID = dataset.file_meta.MediaStorageSOPClassUID
    reference.ReferencedSOPInstanceUID = source.get("SOPInstanceUID")
    _put(dataset, "SourceImageSequence", [reference, *(dataset.get("SourceImageSequence") or ())])


def _as_derived(kind: Any) -> list[str]:
    rest = [] if not kind or isinstance(kind, str) else list(kind)[1:]
    return ["DERIVED", *(rest or ["SECONDARY"])]


def _store_pixels(dataset: pydicom.Dataset, pixels: bytes) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _LOSSY:
        _put(dataset, "LossyImageCompression", "01")
    if syntax.is_compressed or syntax.is_deflated:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if dataset.PhotometricInterpretation.startswith("YBR"):
        dataset.PhotometricInterpretation = "RGB"
    if dataset.SamplesPerPixel > 1 and syntax.is_compressed:
        _put(dataset, "PlanarConfiguration", 0)
    for keyword in _STALE:
        dataset.pop(keyword, None)
    dataset.add_new("PixelData", "OB" if dataset.BitsAllocated == 8 else "OW", pixels)
    dataset.preamble = bytes(128)  # it may have pointed into the file, for a TIFF reader
