"""Colour spaces that AVIF and HEIF state by H.273's numbers, in place of a profile."""

import struct
from dataclasses import replace

import imagecodecs
import numpy as np

from ...source import ImageFile
from .iso_boxes import primary_properties

# BT.709, BT.601, sRGB or unstated, all of which viewers show as sRGB.
_USUAL_PRIMARIES, _USUAL_TRANSFERS = (0, 1, 2, 5, 6), (0, 1, 2, 6, 13, 14, 15)
# BT.2020 and Display P3: the x and y of red, green and blue.
_WIDE_PRIMARIES = {
    9: (0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    12: (0.680, 0.320, 0.265, 0.690, 0.150, 0.060),
}
_D65 = (0.3127, 0.3290)


def keep_colour_space(image: ImageFile, data: bytes) -> None:
    """Give a wide gamut an ICC profile, and have the loss of any other space reported."""
    stated = [
        box for kind, box in primary_properties(data) if (kind, box[:4]) == (b"colr", b"nclx")
    ]
    if image.metadata.icc or not stated:
        return
    primaries, transfer = struct.unpack_from(">HH", stated[0], 4)
    if transfer not in _USUAL_TRANSFERS or primaries not in (*_USUAL_PRIMARIES, *_WIDE_PRIMARIES):
        image.native_metadata.append(f"HDR or other colour space (CICP {primaries}/{transfer})")
    elif primaries in _WIDE_PRIMARIES and image.layout.colour == "rgb":
        coded = np.linspace(0, 1, 1024, dtype=np.float32)
        linear = np.where(coded < 0.04045, coded / 12.92, ((coded + 0.055) / 1.055) ** 2.4)
        profile = imagecodecs.cms_profile(
            "rgb", whitepoint=_D65, primaries=_WIDE_PRIMARIES[primaries], transferfunction=linear
        )
        undated = profile[:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:]
        image.metadata = replace(image.metadata, icc=undated)  # so that every run writes the same
