"""The main image of a HEIC or HEIF file. libheif crops it and turns it upright."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pi_heif

from ..faults import FileFault
from ..page_model import Page, plain_layout
from .shared.cicp import keep_colour_space
from .shared.iso_boxes import check_item_sizes, content, primary_properties
from .shared.read_only import PictureFile


class HeifFile(PictureFile):
    format = "heif"

    def _read_headers(self) -> None:
        data = self._file.read()
        check_item_sizes(data, self.max_pixels)
        has_sequence = bool(content(data, b"moov"))
        if has_sequence and not content(data, b"meta", b"pitm"):
            raise FileFault("it is a HEIF sequence with no still image: pipe it through ffmpeg")
        images = pi_heif.open_heif(data, convert_hdr_to_8bit=False)
        self._image = image = images[images.primary_index]
        info, (width, height) = image.info, image.size
        bands = image.mode.partition(";")[0]  # such as "RGBa" or "I"
        self._set_metadata(info.get("icc_profile"), info["exif"], info.get("xmp"), orientation=1)
        # Grey with alpha arrives as RGBA.
        coding = dict(primary_properties(data)).get(b"hvcC")
        is_grey = coding and not coding[16] & 3 and self.metadata.icc[16:20] != b"RGB "
        samples = 1 + image.has_alpha if is_grey else len(bands)
        layout = plain_layout(height, width, samples, 65535 if ";" in image.mode else 255)
        self._set_pages(replace(layout, alpha="premultiplied") if "a" in bands else layout)
        keep_colour_space(self, data)
        if len(images) > 1:
            self.notes.append(f"only the main image of its {len(images)} is read")
        if has_sequence:
            self.notes.append("its image sequence is left out")
        if info["depth_images"] or info.get("aux"):
            self.notes.append("attached images (gain maps, depth maps or mattes) are left out")

    def _pages(self) -> Iterator[Page]:
        self._image.load()  # NumPy would swallow some of its errors
        # A copy, since a view would not keep libheif's memory alive.
        samples = np.atleast_3d(np.array(self._image))[:, : self._image.size[0]]
        yield self._page(samples)


READER = HeifFile
