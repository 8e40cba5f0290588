"""Numbered files as one stack."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import ImageFileError
from .page_model import Frame
from .reading import open_image
from .source import ImageFile, Stack


class FileSequence(ImageFile):
    """Only one file is open at a time. They make a new, slowest axis."""

    format = "sequence"
    lossless_suffix = ".tif"

    def __init__(self, paths: Sequence[Path], max_pixels: int | None, as_one_file: bool) -> None:
        """`as_one_file` drops what describes each file alone, such as its TIFF tags."""
        self._paths, self._as_one_file, self.max_pixels = paths, as_one_file, max_pixels
        with open_image(paths[0], max_pixels) as first:
            self._first, self._file, self.path = first, first._file, first.path
        if len(first.layouts) != 1 or len(first.planes) > 1:
            raise ImageFileError(first.path, "its pages differ, so --sequence cannot stack it")
        for path in paths[1:]:
            with open_image(path, max_pixels) as image:
                if (image.layouts, image.stack) != (first.layouts, first.stack):
                    cause = f"it differs from {paths[0].name} in size, type or channels"
                    raise ImageFileError(path, f"{cause}, so --sequence cannot stack them")
        self.layouts = Counter({first.layout: first.page_count * len(paths)})
        self.metadata, self.native_metadata = first.metadata, first.native_metadata
        self.white, self.declares_rgb = first.white, first.declares_rgb
        self.plays, self.notes, self.is_stream = None, first.notes, False

    @property
    def stack(self) -> Stack:
        shape, axes = self._first.stack
        return Stack((len(self._paths), *shape), ("T" if "Z" in axes else "Q") + axes)

    @property
    def voxel_size(self) -> dict[str, float]:
        return self._first.voxel_size

    @property
    def optics(self) -> dict[str, tuple[float, ...]]:
        return self._first.optics

    def frames(self) -> Iterator[Frame]:
        for number, path in enumerate(self._paths):
            with open_image(path, self.max_pixels) as image:
                for frame in image.frames():
                    page = replace(frame.page, native=None) if self._as_one_file else frame.page
                    place = number * image.page_count + frame.page_number
                    yield replace(frame, page=page, page_number=place)
