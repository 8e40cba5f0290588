"""OME-XML. It is edited as text, so the rest stays as it was."""

import math
import os
import re
from contextlib import suppress
from html import escape, unescape
from pathlib import Path, PureWindowsPath
from typing import Any

from ...faults import FileFault
from ...source import ImageFile, Stack
from ...space import VoxelSize, voxel_size, with_ome_axes
from ..shared.raw_arrays import shape_of

_FILE_NAME = re.compile(
    r"""(?P<key>\b(?:FileName|MetadataFile)\s*=\s*)(?P<quote>["'])(?P<name>.*?)(?P=quote)"""
)
_TIFF_DATA = re.compile(r"<(?:\w+:)?TiffData\b[^>]*?(?:/>|>.*?</(?:\w+:)?TiffData>)", re.DOTALL)
_TIFF_SUFFIX = re.compile(r"(\.ome)?\.(tiff?|btf|tf[28])$", re.IGNORECASE)
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.515}
PIXEL_TYPES = {
    **{name: name for name in ("uint8", "uint16", "uint32", "int8", "int16", "int32")},
    "float32": "float",
    "float64": "double",
}


def retyped(xml: bytes, dtype: str) -> bytes:
    """The XML for pixels of another dtype."""

    def edit(element: re.Match[bytes]) -> bytes:
        text = re.sub(rb"""\sSignificantBits\s*=\s*(["']).*?\1""", b"", element[0])
        name = PIXEL_TYPES[dtype].encode()
        return re.sub(rb"""(\s(?:Pixel)?Type\s*=\s*)(["']).*?\2""", rb'\1"' + name + b'"', text)

    return re.sub(rb"<(?:\w+:)?Pixels\b[^>]*>", edit, xml)


def described(source: ImageFile) -> str:
    """The XML for the pages of a file that has none."""
    shape_of(source)
    layout = source.layout
    if layout.dtype.name not in PIXEL_TYPES or layout.maximum == 1:
        raise FileFault(f"{'bilevel' if layout.maximum else layout.dtype.name} samples as OME")
    shape, axes = with_ome_axes(source.stack, layout.samples > 1)
    sizes = dict.fromkeys("ZCT", 1) | dict(zip(axes, shape, strict=True))
    channels = "".join(
        f'<Channel ID="Channel:0:{n}" SamplesPerPixel="{layout.samples}"/>'
        for n in range(sizes["C"])
    )
    sizes |= {"X": layout.width, "Y": layout.height, "C": sizes["C"] * layout.samples}
    pixels = {
        "DimensionOrder": "XY" + "".join(dict.fromkeys(axes[::-1] + "ZCT")),
        "Type": PIXEL_TYPES[layout.dtype.name],
        **{f"Size{axis}": size for axis, size in sizes.items()},
        **{f"PhysicalSize{axis}": step for axis, step in source.voxel_size.items()},
    }
    attributes = " ".join(f'{name}="{value}"' for name, value in pixels.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?><OME xmlns="{_SCHEMA}"><Image ID="Image:0">'
        f'<Pixels ID="Pixels:0" {attributes}>{channels}'
        f'<TiffData IFD="0" PlaneCount="{source.page_count}"/></Pixels></Image></OME>'
    )


def with_history(xml: str, line: str) -> str:
    """As a comment on each image. Schemas before that of 2016 have other forms, and get none."""
    ends = list(re.finditer(r"</(\w+:)?Image>", xml))
    if not ends or "Schemas/OME/2016-06" not in xml:
        return xml
    prefix, name = ends[0][1] or "", f"Annotation:rrc-gpu:{xml.count('Annotation:rrc-gpu:')}"
    comment = f'<CommentAnnotation ID="{name}"><Value>{escape(line)}</Value></CommentAnnotation>'
    opening, closing = f"<{prefix}StructuredAnnotations>", f"</{prefix}StructuredAnnotations>"
    xml = re.sub(rf"<{prefix}StructuredAnnotations\s*/>", opening + closing, xml)
    if closing not in xml:
        xml = xml[: ends[-1].end()] + opening + closing + xml[ends[-1].end() :]
    xml = xml.replace(closing, re.sub("<(/?)", rf"<\1{prefix}", comment) + closing, 1)
    return xml.replace(ends[0][0], f'<{prefix}AnnotationRef ID="{name}"/>{ends[0][0]}')


def voxel_size_of(xml: str) -> VoxelSize:
    pixels = first_element(xml, "Pixels")
    steps = {
        a: (pixels.get(f"PhysicalSize{a}"), pixels.get(f"PhysicalSize{a}Unit", "um")) for a in "XYZ"
    }
    return voxel_size(**steps)


def optics_of(xml: str) -> dict[str, tuple[float, ...]]:
    """Those of its first image."""
    image = re.split(r"</(?:\w+:)?Image>", xml)[0]
    chosen, objectives = first_element(image, "ObjectiveSettings"), _elements(xml, "Objective")
    named = [each for each in objectives if each.get("ID") == chosen.get("ID")]
    (objective,) = named[:1] or (objectives if len(objectives) == 1 else [{}])
    index = chosen.get("RefractiveIndex") or _IMMERSIONS.get(objective.get("Immersion", ""))
    stated: dict[str, list[Any]] = {"na": [objective.get("LensNA")], "index": [index]}
    for name, key in ("wavelength", "EmissionWavelength"), ("excitation", "ExcitationWavelength"):
        lengths = ((c.get(key), c.get(f"{key}Unit", "nm")) for c in _elements(image, "Channel"))
        stated[name] = [1000 * voxel_size(X=length).get("X", math.nan) for length in lengths]
    found = {}
    for name, values in stated.items():
        with suppress(TypeError, ValueError):
            if values and all(value > 0 for value in map(float, values)):
                found[name] = tuple(map(float, values))
    return found


def _elements(xml: str, name: str) -> list[dict[str, str]]:
    """The attributes of each."""
    found = re.findall(rf"<(?:\w+:)?{name}\b[^>]*>", xml)
    return [{k: unescape(v) for k, v in _attributes(each).items()} for each in found]


def first_element(xml: str, name: str) -> dict[str, str]:
    return next(iter(_elements(xml, name)), {})


def notes(xml: str, path: Path) -> list[str]:
    others = _names(xml) - _own_names(xml, path.name)
    absent = [name for name in others if not os.path.exists(path.parent / name)]  # noqa: PTH110
    found = []
    if absent:
        found.append(
            f"files of its OME set are absent ({len(absent)} of {len(others) + 1}); "
            "only the planes in this file are restored"
        )
    if any(not _TIFF_SUFFIX.search(name) for name in others):
        found.append(
            "its OME metadata is in a companion file, which still names the original files"
        )
    return found


def renamed(xml: str, old: str, new: str) -> str:
    """The XML for a copy named `new`. Left alone, it would lead readers to the noisy planes.

    If the new name extends the old, as `a.denoised.ome.tif` does `a.ome.tif`, the other files of
    the set are taken to be renamed alike. Otherwise the references to them are dropped.
    """
    own, old_stem = _own_names(xml, old), _TIFF_SUFFIX.sub("", old)
    ending = new[len(old_stem) :] if new.startswith(old_stem + ".") else None
    if ending is None:
        xml = _TIFF_DATA.sub(lambda data: data[0] if _names(data[0]) <= own else "", xml)

    def rename(match: re.Match[str]) -> str:
        name = unescape(match["name"])
        if name in own:
            name = new
        elif ending is not None and _TIFF_SUFFIX.search(name):
            name = _TIFF_SUFFIX.sub("", name) + ending
        text = escape(name).encode("ascii", "xmlcharrefreplace").decode()
        return f"{match['key']}{match['quote']}{text}{match['quote']}"

    return _FILE_NAME.sub(rename, xml)


def stack(xml: str) -> Stack | None:
    """The axes of a single image whose planes lie in the declared order."""
    tags = re.findall(r"<(?:\w+:)?Pixels\b[^>]*>", xml)
    if len(tags) != 1:
        return None
    pixels = _attributes(tags[0])
    axes = pixels.get("DimensionOrder", "")[:1:-1]
    sizes = {axis: _integer(pixels, "Size" + axis, 1) for axis in axes}
    if "C" in sizes and (channel := re.search(r"<(?:\w+:)?Channel\b[^>]*>", xml)):
        sizes["C"] //= _integer(_attributes(channel[0]), "SamplesPerPixel", 1) or 1
    for data in _TIFF_DATA.finditer(xml):
        attributes, plane = _attributes(data[0]), 0
        for axis, size in sizes.items():
            plane = plane * size + _integer(attributes, "First" + axis, 0)
        if plane != _integer(attributes, "IFD", 0):
            return None
    kept = {axis: size for axis, size in sizes.items() if size > 1}
    return Stack(tuple(kept.values()), "".join(kept))


def _names(xml: str) -> set[str]:
    return {unescape(match["name"]) for match in _FILE_NAME.finditer(xml)}


def _own_names(xml: str, name: str) -> set[str]:
    """What the XML calls its own file, which may have been renamed since it was written."""
    root = re.search(r"<(?:\w+:)?OME\b[^>]*>", xml)
    uuid = _attributes(root[0]).get("UUID") if root else None
    own = {each for each in _names(xml) if PureWindowsPath(each).name == name}
    for element, content in re.findall(r"(<(?:\w+:)?UUID\b[^>]*>)([^<]*)", xml):
        if content.strip() == uuid:
            own |= _names(element)
    return own


def _attributes(element: str) -> dict[str, str]:
    return {key: value for key, _, value in re.findall(r"""(\w+)\s*=\s*(["'])(.*?)\2""", element)}


def _integer(attributes: dict[str, str], key: str, default: int) -> int:
    text = attributes.get(key, "")
    return int(text) if text.isdecimal() and len(text) < 12 else default
