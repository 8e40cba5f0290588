"""What the formats that are read but not written have in common."""

import numpy as np

from ... import ifd
from ...metadata import Metadata, dpi_of, with_orientation, without_video
from ...page_model import Layout, Page
from ...source import ImageFile


class PictureFile(ImageFile):
    """A still or an animation, whose pages are all alike."""

    def _set_pages(self, layout: Layout, count: int = 1) -> None:
        self._add_pages(layout, count)
        fits_png = (
            layout.colour in ("grey", "rgb")
            and layout.peak in (255, 65535)
            and layout.extras == (layout.alpha == "straight")
        )
        self.lossless_suffix = ".png" if fits_png else ".tif"

    def _set_metadata(
        self, icc: bytes | None, exif: bytes | None, xmp: bytes | None, orientation: int | None
    ) -> None:
        """`orientation` is what remains to be applied to the pages, if it overrules EXIF's."""
        exif = (exif or b"").removeprefix(b"Exif\0\0")
        xmp = without_video(xmp or b"", self.notes)
        metadata = Metadata(icc or b"", exif, xmp, dpi=dpi_of(*ifd.read_exif(exif)))
        self.metadata = with_orientation(metadata, orientation) if orientation else metadata

    def _page(self, samples: np.ndarray, milliseconds: float = 0.0) -> Page:
        """Decoders may give grey as RGB or the reverse, and add an alpha."""
        layout = self.layout
        if samples.shape[-1] != layout.samples:
            colour = range(layout.channels) if samples.shape[-1] > 2 else [0] * layout.channels
            samples = samples.take([*colour, *[-1] * layout.extras], axis=-1)
        return Page(samples, layout, self.metadata, milliseconds=milliseconds)
