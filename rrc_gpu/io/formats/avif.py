"""AVIF, still or animated. Pillow reads the metadata and 8 bits, and imagecodecs deeper samples."""

import io
import struct
import warnings
from collections.abc import Iterator
from itertools import repeat

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from ..faults import FileFault, check_size
from ..page_model import Page, plain_layout
from .shared.cicp import keep_colour_space
from .shared.iso_boxes import check_item_sizes, content, item_properties, primary_properties
from .shared.read_only import PictureFile

_DEEP, _TWELVE_BITS, _GREY = 0x40, 0x20, 0x10


class AvifFile(PictureFile):
    format = "avif"

    def _read_headers(self) -> None:
        self._data = data = self._file.read()
        check_item_sizes(data, self.max_pixels)
        # Pillow warns of odd EXIF. Image.open would apply its pixel limit instead of ours.
        with warnings.catch_warnings(action="ignore"):
            self._picture = picture = AvifImagePlugin.AvifImageFile(io.BytesIO(data))
        # Pillow has already put the boxes' rotation into the EXIF, in place of its own.
        info = picture.info
        self._set_metadata(info.get("icc_profile"), info.get("exif"), info.get("xmp"), None)
        self._note_losses()
        flags = _coding_flags(data)
        self._top = 4095 if flags & _TWELVE_BITS else 1023 if flags & _DEEP else 255
        is_grey = flags & _GREY and self.metadata.icc[16:20] != b"RGB "
        samples = (1 if is_grey else 3) + picture.mode.endswith("A")
        layout = plain_layout(
            picture.height, picture.width, samples, 65535 if flags & _DEEP else 255
        )
        self._set_pages(layout, picture.n_frames)
        keep_colour_space(self, data)
        if flags & _DEEP:  # its frames are held together
            check_size(layout.height * self.page_count, layout.width, self.max_pixels)
        if picture.is_animated:
            self.plays = _plays(content(data, b"moov", b"trak"))

    def _note_losses(self) -> None:
        if b"clap" in dict(primary_properties(self._data)):
            self.native_metadata.append("crop that viewers apply")
        if b"tmap" in bytes(content(self._data, b"ftyp")):
            self.notes.append("an attached image (a gain map) is left out")

    def _pages(self) -> Iterator[Page]:
        track = content(self._data, b"moov", b"trak")
        durations = repeat(0.0) if self.plays is None else _durations(track)
        for samples in self._frames() if self._top == 255 else self._deep_frames():
            yield self._page(np.atleast_3d(samples), next(durations))

    def _frames(self) -> Iterator[np.ndarray]:
        for number in range(self.page_count):
            self._picture.seek(number)
            yield np.asarray(self._picture)

    def _deep_frames(self) -> Iterator[np.ndarray]:
        # All at once: given an animation and an `index`, imagecodecs overruns its buffer.
        levels = imagecodecs.avif_decode(self._data)
        if levels.dtype != np.uint16:
            raise FileFault("the file is damaged (its depth does not match the header)")
        spread = np.rint(np.linspace(0, 65535, self._top + 1)).astype(np.uint16)
        for frame in levels if self.page_count > 1 else [levels]:
            yield spread[frame]


def _coding_flags(data: bytes) -> int:
    """From the AV1 configuration of the track, the main image, or else a grid's first tile."""
    track = bytes(content(data, b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"))
    found = [(b"av1C", memoryview(track.partition(b"av1C")[2]))]
    found += primary_properties(data) + item_properties(data)
    return next(box[2] for kind, box in found if kind == b"av1C" and box)


def _durations(track: memoryview) -> Iterator[float]:
    header = content(track, b"mdia", b"mdhd")
    (per_second,) = struct.unpack_from(">I", header, 20 if header[0] else 12)
    runs = content(track, b"mdia", b"minf", b"stbl", b"stts")[8:]
    for count, ticks in struct.iter_unpack(">II", runs):
        yield from repeat(1000 * ticks / per_second, count)


def _plays(track: memoryview) -> int:
    """The track lasts for as many runs of its edit. Without an edit, viewers loop."""
    edit, header = content(track, b"edts", b"elst"), content(track, b"tkhd")
    if not edit:
        return 0
    if not edit[3] & 1:
        return 1
    whole = int.from_bytes(header[28:36] if header[0] else header[20:24])
    plays = -(-whole // int.from_bytes(edit[8:16] if edit[0] else edit[8:12]))
    return plays if plays < 2**16 and whole != 2**32 - 1 else 0


READER = AvifFile
