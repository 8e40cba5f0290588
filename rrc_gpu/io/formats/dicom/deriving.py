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

from .decoding import lossy_method

_LONGEST_DESCRIPTION, _LONGEST_NAME = 1024, 64
_PHILIPS_FACTORS = (0x70531000, 0x70531009)  # from stored levels to SUV, and to activity
# They describe the compressed pixels, vouch for the source's, or make it a part of a whole.
_STALE = (
    *("ExtendedOffsetTable", "ExtendedOffsetTableLengths", "EncapsulatedPixelDataValueTotalLength"),
    *("MACParametersSequence", "DigitalSignaturesSequence"),
    *("ConcatenationUID", "SOPInstanceUIDOfConcatenationSource", "ConcatenationFrameOffsetNumber"),
    *("InConcatenationNumber", "InConcatenationTotalNumber"),
)


def derived(
    source: pydicom.Dataset,
    pixels: bytes,
    extremes: tuple[int, int],
    settings: Mapping[str, Any],
    history: str,
    headroom: float,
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
    _name_series(dataset, settings.get("command", "restore"), int(series[-6:]))
    _describe(dataset, source, f"Not for diagnosis. {history}")
    _store_pixels(dataset, pixels)
    for element in dataset.iterall() if headroom != 1 else ():
        if element.keyword in ("RescaleSlope", "RealWorldValueSlope") or (
            element.tag in _PHILIPS_FACTORS and element.VR == "DS"
        ):
            slope = float(element.value) * headroom
            element.value = f"{slope:.9g}" if element.VR == "DS" else slope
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


def _name_series(dataset: pydicom.Dataset, command: str, digest: int) -> None:
    """So that a viewer's list shows it apart from its source, and from other settings' results."""
    number = dataset.get("SeriesNumber")
    number = number % 10**7 if isinstance(number, int) else 0
    _put(dataset, "SeriesNumber", number + 1000 * (10 + digest % 90))
    mark, name = f"(rrc-gpu {command})", str(dataset.get("SeriesDescription") or "")
    _put(dataset, "SeriesDescription", f"{name[: _LONGEST_NAME - len(mark) - 1]} {mark}".strip())


def _describe(dataset: pydicom.Dataset, source: pydicom.Dataset, text: str) -> None:
    _put(dataset, "ImageType", _as_derived(dataset.get("ImageType")))
    shared = list(dataset.get("SharedFunctionalGroupsSequence") or ())
    own = list(dataset.get("PerFrameFunctionalGroupsSequence") or ())
    for element in (element for groups in shared + own for element in groups.iterall()):
        if element.keyword == "FrameType":
            element.value = _as_derived(element.value)
    reference = _item(
        ReferencedSOPClassUID=dataset.file_meta.MediaStorageSOPClassUID,
        ReferencedSOPInstanceUID=source.get("SOPInstanceUID"),
    )
    if not (shared or own):
        if earlier := dataset.get("DerivationDescription"):
            text = f"{text} Before that: {earlier}"
        _put(dataset, "DerivationDescription", text[:_LONGEST_DESCRIPTION])
        _prepend(dataset, "SourceImageSequence", reference)
        return
    # An enhanced image says it in a functional group, which is either shared or in every frame.
    series = _item(
        SeriesInstanceUID=source.get("SeriesInstanceUID"),
        ReferencedSOPSequence=[deepcopy(reference)],
    )
    study = _item(
        StudyInstanceUID=source.get("StudyInstanceUID"), ReferencedSeriesSequence=[series]
    )
    _prepend(dataset, "SourceImageEvidenceSequence", study)
    purpose = _code("121322", "Source image for image processing operation")
    reference.PurposeOfReferenceCodeSequence = [purpose]
    derivation = _item(
        DerivationDescription=text[:_LONGEST_DESCRIPTION],
        DerivationCodeSequence=[_code("113087", "Smoothing")],
        SourceImageSequence=[reference],
    )
    is_shared = shared and not any("DerivationImageSequence" in groups for groups in own)
    for groups in shared if is_shared else own:
        _prepend(groups, "DerivationImageSequence", derivation)


def _item(**elements: Any) -> pydicom.Dataset:
    item = pydicom.Dataset()
    for keyword, value in elements.items():
        setattr(item, keyword, value)
    return item


def _code(value: str, meaning: str) -> pydicom.Dataset:
    return _item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def _prepend(dataset: pydicom.Dataset, keyword: str, item: pydicom.Dataset) -> None:
    _put(dataset, keyword, [item, *(dataset.get(keyword) or ())])


def _as_derived(kind: Any) -> list[str]:
    rest = [] if not kind or isinstance(kind, str) else list(kind)[1:]
    return ["DERIVED", *(rest or ["SECONDARY"])]


def _store_pixels(dataset: pydicom.Dataset, pixels: bytes) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    if method := lossy_method(dataset):
        _put(dataset, "LossyImageCompression", "01")
        if not dataset.get("LossyImageCompressionMethod"):
            _put(dataset, "LossyImageCompressionMethod", method)
    icons = dataset.get("IconImageSequence") or ()
    if any("PixelData" in icon and icon["PixelData"].is_undefined_length for icon in icons):
        del dataset.IconImageSequence  # a compressed one is illegal in a file that is not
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
