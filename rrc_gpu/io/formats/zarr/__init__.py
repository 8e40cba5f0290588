"""Zarr and OME-Zarr as pages, for measuring and for converting. `jobs/stores` restores a store."""

import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...faults import FileFault
from ...page_model import Colour, Layout, Page
from ...source import ImageFile, Stack, Writer
from ...space import VoxelSize
from .chunks import Chunk, read_masked, stored_chunks
from .stores import Image, images_of, open_array
from .writing import page_axes

_HELD_BYTES = 1 << 28


class ZarrFile(ImageFile):
    """Its pages are the planes of each image's finest level."""

    format = "zarr"
    lossless_suffix = ".zarr"
    declares_rgb = False

    def _read_headers(self) -> None:
        self.images = images_of(self.path, self.max_pixels)
        self._distinct = [image for image in self.images if not image.is_repeat]
        for image in self._distinct:
            self._add_pages(_layout(image), math.prod(_stack(image).shape))
        if len(self.images[0].levels) > 1 or self.images[0].levels[0].path:
            self.native_metadata.append("OME metadata, levels and labels")

    @property
    def stack(self) -> Stack:
        return _stack(self.images[0]) if len(self._distinct) == 1 else super().stack

    @property
    def voxel_size(self) -> VoxelSize:
        return self.images[0].voxel_size

    @property
    def optics(self) -> dict[str, tuple[float, ...]]:
        if not (xml := self.path / "OME" / "METADATA.ome.xml").is_file():
            return {}
        from ..tiff import ome  # tifffile is slow to import

        return ome.optics_of(xml.read_text("utf-8", "replace"))

    def check_chunks(self) -> dict[str, set[Chunk]]:
        """Those of each finest level, by its path."""
        chunks = {i.levels[0].path: stored_chunks(self.path, i.levels[0]) for i in self._distinct}
        if not any(chunks.values()):
            raise FileFault("it holds no chunks, so there is nothing to restore")
        return chunks

    def _pages(self) -> Iterator[Page]:
        self.check_chunks()
        for image in self._distinct:
            layout = _layout(image)
            for plane in _planes(self.path, image):
                samples = plane.reshape(layout.height, layout.width, -1).astype(layout.dtype)
                yield Page(samples, layout, self.metadata)


def _layout(image: Image) -> Layout:
    sizes = dict(zip(image.axes, image.levels[0].shape, strict=True))
    samples = sizes.get("S", 1)
    colour: Colour = "grey" if samples == 1 else "rgb" if samples == 3 else "channels"
    return Layout(
        sizes["Y"],
        sizes["X"],
        np.dtype(image.dtype),
        colour,
        samples,
        reserved=image.levels[0].missing[:1] or None,
    )


def _stack(image: Image) -> Stack:
    outer = [n for n, name in enumerate(image.axes) if name not in "YXS"]
    shape = image.levels[0].shape
    return Stack(tuple(shape[n] for n in outer), "".join(image.axes[n] for n in outer))


def _planes(store: Path, image: Image) -> Iterator[np.ndarray]:
    """A chunk's planes are read together where they fit, so that it is decoded only once."""
    array = open_array(store, image.levels[0].path)
    outer = [n for n, name in enumerate(image.axes) if name not in "YXS"]
    order = outer + [image.axes.index(name) for name in "YXS" if name in image.axes]
    plane_bytes = math.prod(array.shape[n] for n in order[len(outer) :]) * array.dtype.itemsize
    steps = [1] * len(outer)
    if outer:
        steps[-1] = max(min(image.levels[0].unit[outer[-1]], _HELD_BYTES // plane_bytes), 1)
    for corner in product(
        *(range(0, array.shape[n], s) for n, s in zip(outer, steps, strict=True))
    ):
        index = [slice(None)] * array.ndim
        for axis, start, step in zip(outer, corner, steps, strict=True):
            index[axis] = slice(start, start + step)
        slab = np.asarray(read_masked(store, image.levels[0], index)).transpose(order)
        yield from slab.reshape(-1, *slab.shape[len(outer) :])


def check_is_picture(store: Path) -> None:
    images_of(store, None)


def _check(path: Path, source: ImageFile) -> list[str]:
    if not isinstance(source, ZarrFile):
        page_axes(source)
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    raise FileFault("a Zarr store is a folder, so it cannot go through a pipe")


WRITER = Writer("Zarr", _write, colours=None, dtypes=None, stacks=True, check=_check)
READER = ZarrFile
