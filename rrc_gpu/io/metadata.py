"""What an image carries beside its pixels, in a form that every format can take from."""

import re
import struct
from collections.abc import Iterable
from dataclasses import replace

from ..frozen import frozen
from . import ifd

ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 274, 282, 283, 296
INCHES_PER_METRE = 1 / 0.0254
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}

# What describes the picture rather than its storage, and so means the same in EXIF and in a TIFF:
# description, make, model, orientation, software, date, artist, copyright, Windows' properties.
DESCRIPTIVE_TAGS = frozenset(
    {270, 271, 272, ORIENTATION, 305, 306, 315, 33432, ifd.EXIF, ifd.GPS, *range(40091, 40096)}
)

NAMES = {
    "icc": "ICC profile",
    "exif": "EXIF data",
    "xmp": "XMP data",
    "photoshop": "IPTC and Photoshop data",
    "dpi": "resolution",
}

# Google's and Samsung's marks of a motion photo, and the list of what follows the picture.
_VIDEO_PROPERTY = rb"\w+:(?:MotionPhoto|MicroVideo)\w*"
_VIDEO_MARKS = re.compile(
    rb"""\s%b\s*=\s*(?:"[^"]*"|'[^']*')|<(%b|\w*Container\w*:Directory)\b[^<>]*(?:/>|>.*?(?:</\1>|\Z))"""
    % (_VIDEO_PROPERTY, _VIDEO_PROPERTY),
    re.DOTALL,
)
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>))\d""")


@frozen
class Metadata:
    icc: bytes = b""
    exif: bytes = b""
    """From the TIFF header on, without JPEG's prefix."""
    xmp: bytes = b""
    photoshop: bytes = b""
    """Image resource blocks, which hold the IPTC caption."""
    comment: bytes = b""
    """JPEG and PNG have one. It is mostly an encoder's name, so its loss gets no warning."""
    dpi: tuple[float, float] | None = None
    """Across and down."""

    @property
    def orientation(self) -> int:
        """EXIF's number, from 1 (upright) to 8."""
        order, fields = ifd.read_exif(self.exif)
        values = [field.numbers(order)[0] for field in fields if field.code == ORIENTATION]
        return int(values[0]) if values and values[0] in range(1, 9) else 1

    def exif_with_resolution(self) -> bytes:
        """For formats whose only place for a resolution is the EXIF block."""
        order, fields = ifd.read_exif(self.exif)
        if self.dpi is None or dpi_of(order, fields) == self.dpi:
            return self.exif
        added = resolution_fields(order, self.dpi)
        codes = {field.code for field in added}
        return ifd.encode_exif(order, [*(f for f in fields if f.code not in codes), *added])


def with_orientation(metadata: Metadata, orientation: int) -> Metadata:
    """For formats whose own rotation overrules what EXIF and XMP say."""
    exif = metadata.exif
    if metadata.orientation != orientation:
        order, fields = ifd.read_exif(exif)
        old, new = (
            struct.pack(order + "HHIH", ORIENTATION, ifd.SHORT, 1, value)
            for value in (metadata.orientation, orientation)
        )
        if old in exif:  # in place, which keeps the maker note's offsets true
            exif = exif.replace(old, new, 1)
        else:
            others = (field for field in fields if field.code != ORIENTATION)
            exif = ifd.encode_exif(order, [*others, ifd.Field(ORIENTATION, ifd.SHORT, new[-2:])])
    xmp = _XMP_ORIENTATION.sub(rb"\g<1>%d" % orientation, metadata.xmp)
    return replace(metadata, exif=exif, xmp=xmp)


def without_video(xmp: bytes, notes: list[str]) -> bytes:
    """No output keeps a motion photo's video, so its XMP must stop pointing there."""
    if not re.search(rb":MotionPhoto|:MicroVideo|Mime\W+video/", xmp):
        return xmp
    notes.append("the motion photo's video is left out")
    return _VIDEO_MARKS.sub(b"", xmp)


def dpi_of(order: str, fields: Iterable[ifd.Field]) -> tuple[float, float] | None:
    wanted = (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT)
    values = {field.code: field.numbers(order) for field in fields if field.code in wanted}
    scale = _UNITS_PER_INCH.get(values.get(RESOLUTION_UNIT, (2,))[0])
    match values.get(X_RESOLUTION), values.get(Y_RESOLUTION):
        case (x, per_x), (y, per_y) if scale and per_x and per_y:
            return checked_dpi(scale * x / per_x, scale * y / per_y)
    return None


def checked_dpi(across: float, down: float) -> tuple[float, float] | None:
    """Writers put 0 for "unknown". The upper bound is what 31 bits can count per metre."""
    return (across, down) if all(0.02 < value < 5e7 for value in (across, down)) else None


def resolution_fields(order: str, dpi: tuple[float, float]) -> list[ifd.Field]:
    fields = [ifd.Field(RESOLUTION_UNIT, ifd.SHORT, struct.pack(order + "H", 2))]
    for code, value in zip((X_RESOLUTION, Y_RESOLUTION), dpi, strict=True):
        from fractions import Fraction

        ratio = Fraction(value).limit_denominator(int(2**31 / (value + 1))).as_integer_ratio()
        fields.append(ifd.Field(code, ifd.RATIONAL, struct.pack(order + "II", *ratio)))
    return fields
