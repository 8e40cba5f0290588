"""Reads TIFF and BigTIFF one directory at a time, so that no stack is ever whole in memory.

The output has the same directories with the same tags. That is how ImageJ's and OME's axes, and
whatever else a program keeps in a description, survive without being understood.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import tifffile

from ... import ifd
from ...faults import TRUNCATED, FileFault, check_size
from ...page_model import Layout, Page
from ...source import ImageFile, Stack
from ...space import VoxelSize, voxel_size
from . import ome
from .directory import MICRO_MANAGER, UNCOPIED_TAGS, Companion, Directory, Storage, metadata_of

_DNG_VERSION, _LSM_INFO, _NDPI_MARK, _GEO_KEYS, _STK_PLANES = 50706, 34412, 65420, 34735, 33629
_JPEG_STREAM, _JPEG_STREAM_SIZE = 513, 514
_REDUCED_OR_MASK = 0b101
_FIRST_PRIVATE_TAG = 32768
_VITAL_PRIVATE_TAGS = {34675, _GEO_KEYS, 50838, 50839}  # the ICC profile, and ImageJ's
_SAMPLED_ROWS = 64
_LEAST_NOISY_SHARE = 0.25
_LOST_TAG = "a damaged private tag is left out"


class TiffFile(ImageFile):
    format = "tiff"
    _pixel_steps: Mapping[str, float] = MappingProxyType({})

    def _read_headers(self) -> None:
        magic = self._read(0, 4)
        self.dialect = ifd.Dialect(">" if magic.startswith(b"MM") else "<", big=b"+" in magic)
        self._offsets = self._follow_links()
        if not self._offsets:
            raise FileFault("the TIFF holds no image")
        self._file.seek(0)
        # The vendors' modes would have tifffile load or invent directories.
        self._tiff = tifffile.TiffFile(self._file, is_lsm=False, is_ndpi=False, is_scanimage=False)
        first = self._page_at(self._offsets[0], 0)
        self._refuse_vendor_formats(first)
        self.description: str = first.description if isinstance(first.description, str) else ""
        self.is_imagej = self.description.startswith("ImageJ=")
        self.is_ome = self.description[-10:].strip().endswith("OME>")
        self.lossless_suffix = ".ome.tif" if self.is_ome else ".tif"
        self.declared_pages = self._declared_pages(first)
        self._sliced = False
        # The last page goes first, so that a long stack that was cut short is refused at once.
        self._check_extent(self._directory(self._page_at(self._offsets[-1], 0)))
        self._sliced = self._holds_four_slices(first)
        for directory, companions in self._groups():
            self._add_pages(directory.layout)
            for each in (directory, *(companion for companion, _ in companions)):
                self._check_extent(each)
        self.has_one_directory = self.page_count == 1 and self.declared_pages > 1 and first.is_final
        if self.has_one_directory:  # how ImageJ passes 4 GB: the planes follow one another
            self._require(first.dataoffsets[0] + self.declared_pages * first.nbytes)
            self._add_pages(self.layout, self.declared_pages - 1)
        if self.page_count < self.declared_pages:
            raise FileFault(
                f"{TRUNCATED}: it has {self.page_count} of {self.declared_pages} planes"
            )
        self.metadata = metadata_of(self.dialect.order, self._fields(first))
        self._note_native_metadata(first)
        with suppress(TypeError, ValueError, ZeroDivisionError):
            self._pixel_steps = dict(zip("XY", (1 / n for n in first.resolution), strict=True))

    def _refuse_vendor_formats(self, first: tifffile.TiffPage) -> None:
        preview_of_raw = first.subfiletype & 1 and first.subifds
        if _DNG_VERSION in first.tags or preview_of_raw or self._read(8, 3) == b"CR\2":
            raise FileFault("it is a camera raw file: develop it to a TIFF first")
        if _LSM_INFO in first.tags or _NDPI_MARK in first.tags:
            raise FileFault("Zeiss LSM and Hamamatsu NDPI are not supported: export an OME-TIFF")

    def _declared_pages(self, first: tifffile.TiffPage) -> int:
        if self.is_imagej and (
            match := re.search(r"^images=(\d+)", self.description, re.MULTILINE)
        ):
            # A planar page counts as one image for each sample.
            return int(match[1]) // first.shaped[0]
        if _STK_PLANES in first.tags:
            return first.tags[_STK_PLANES].count
        if (shaped := self._shaped()).get("truncated"):
            return math.prod(shaped["shape"]) // first.size
        return 1

    def _shaped(self) -> dict[str, Any]:
        """tifffile's own description of an array."""
        with suppress(ValueError):
            if self.description.startswith('{"shape"'):
                return json.loads(self.description)
        return {}

    def _note_native_metadata(self, first: tifffile.TiffPage) -> None:
        present = {
            "ImageJ metadata": self.is_imagej,
            "OME metadata": self.is_ome,
            "look-up table": self._directory(first).has_look_up_table,
            "georeferencing": _GEO_KEYS in first.tags,
        }
        self.native_metadata = [name for name, found in present.items() if found]
        if self.is_ome:
            self.notes += ome.notes(self.description, self.path)
        vendors = {_STK_PLANES: "MetaMorph", MICRO_MANAGER: "Micro-Manager"}
        self.notes += [f"{vendors[n]}'s own tags are left out" for n in vendors if n in first.tags]

    def _follow_links(self) -> list[int]:
        """tifffile's own walk would end quietly at a broken link, and so lose pages."""
        dialect = self.dialect
        seen: dict[int, None] = {}  # an ordered set
        link = 8 if dialect.big else 4
        while offset := dialect.offset.unpack(self._read(link, dialect.offset.size))[0]:
            if offset in seen:
                raise FileFault("the file is damaged (its pages form a loop)")
            (count,) = dialect.total.unpack(self._read(offset, dialect.total.size))
            entries = self._read(offset + dialect.total.size, count * dialect.entry.size)
            link = offset + dialect.total.size + len(entries)
            if lost := ifd.beyond(self._size, entries, dialect):
                # Descriptions often come last, and without one a stack has no axes.
                if min(lost) < _FIRST_PRIVATE_TAG or lost & _VITAL_PRIVATE_TAGS:
                    raise FileFault(TRUNCATED)
                if _LOST_TAG not in self.notes:
                    self.notes.append(_LOST_TAG)
            seen[offset] = None
        return list(seen)

    def _page_at(self, offset: int, index: int) -> tifffile.TiffPage:
        self._require(offset + self.dialect.total.size)
        self._tiff.filehandle.seek(offset)
        return tifffile.TiffPage(self._tiff, index=index)

    def _directory(self, page: tifffile.TiffPage) -> Directory:
        directory = Directory(page, self.is_ome or self.declared_pages > 1)
        if self._sliced and directory.layout.samples == 4:
            directory.layout = replace(
                directory.layout, colour="channels", channels=4, extras=0, alpha=None, sliced=True
            )
        return directory

    def _holds_four_slices(self, first: tifffile.TiffPage) -> bool:
        """tifffile stores a (4, H, W) array as RGB and alpha. A true alpha has no noise."""
        directory, shaped = self._directory(first), self._shaped()
        layout, shape = directory.layout, shaped.get("shape")
        if (
            (layout.colour, layout.alpha, first.shaped[0]) != ("rgb", "straight", 4)
            or not isinstance(shape, list)
            or shape[-3:] != [4, layout.height, layout.width]
            or "S" in str(shaped.get("axes"))
            or layout.width < 3
        ):
            return False
        self._check_extent(directory)
        rows = directory.samples()[:: -(-layout.height // _SAMPLED_ROWS)].astype(float)
        curvature = np.abs(np.diff(np.nan_to_num(rows, posinf=0, neginf=0), 2, axis=1))
        rounding = 1 if layout.peak else 1e-5 * np.abs(rows[np.isfinite(rows)]).max(initial=0)
        *colours, fourth = np.mean(curvature > rounding, axis=(0, 1))
        if sliced := bool(fourth > max(min(colours) / 2, _LEAST_NOISY_SHARE)):
            self.notes.append("it is tagged as RGB and alpha, but holds an array of four slices")
        return sliced

    def _groups(self) -> Iterator[tuple[Directory, list[tuple[Directory, bool]]]]:
        """Each full page, with its companions and whether they are nested in it."""
        group: tuple[Directory, list[tuple[Directory, bool]]] | None = None
        for index, offset in enumerate(self._offsets):
            page = self._page_at(offset, index)
            directory = self._directory(page)
            if group and page.subfiletype & _REDUCED_OR_MASK and not group[0].page.subfiletype & 1:
                group[1].append((directory, False))
                continue
            if group:
                yield group
            nested = [self._directory(self._page_at(place, 0)) for place in page.subifds or ()]
            group = directory, [(each, True) for each in nested]
        if group:
            yield group

    def _check_extent(self, directory: Directory) -> None:
        page, layout = directory.page, directory.layout
        check_size(layout.height, layout.width, self.max_pixels, layout.samples)
        if page.is_tiled:
            check_size(page.tilelength, page.tilewidth, self.max_pixels, layout.samples)
        offsets, sizes = page.dataoffsets, page.databytecounts
        # tifffile would leave missing strips black. Tiles may be absent on purpose.
        is_whole = min(len(offsets), len(sizes)) >= math.prod(page.chunked) and (
            page.is_tiled or _GEO_KEYS in page.tags or (all(offsets) and all(sizes))
        )
        if not is_whole and directory.is_legacy and _JPEG_STREAM_SIZE in page.tags:
            # Old-style JPEG may have one stream in place of its strips.
            offsets = np.ravel(page.tags[_JPEG_STREAM].value).tolist()
            sizes = np.ravel(page.tags[_JPEG_STREAM_SIZE].value).tolist()
        elif not is_whole:
            raise FileFault("the file is damaged (some of its pixel data is missing)")
        self._require(max(offset + size for offset, size in zip(offsets, sizes, strict=False)))
        if page.is_contiguous and not directory.is_legacy:
            self._require(offsets[0] + page.size * page.bitspersample // 8)

    def _fields(self, page: tifffile.TiffPage) -> tuple[ifd.Field, ...]:
        return ifd.read_directory(self._file, page.offset, self.dialect, UNCOPIED_TAGS)

    def _storage(self, directory: Directory) -> Storage:
        return directory.storage(self._fields(directory.page))

    def _pages(self) -> Iterator[Page]:
        order = self.dialect.order
        for directory, others in self._groups():
            companions = tuple(
                Companion(
                    other.layout,
                    self._storage(other),
                    nested,
                    None if _is_reduction(other, directory.layout) else other.samples(),
                )
                for other, nested in others
            )
            storage = replace(self._storage(directory), companions=companions)
            yield directory.as_page(directory.samples(), storage, order)
            page = directory.page
            for number in range(1, self.declared_pages if self.has_one_directory else 1):
                data = self._read(page.dataoffsets[0] + number * page.nbytes, page.nbytes)
                stored = np.frombuffer(data, np.dtype(page.dtype).newbyteorder(order))
                yield directory.as_page(directory.samples(stored), storage, order)

    @cached_property
    def _declared_stack(self) -> Stack | None:
        if self.is_ome:
            return ome.stack(self.description)
        if self.is_imagej:
            sizes = dict(re.findall(r"^(\w+)=(\d+)\s*$", self.description, re.MULTILINE))
            axes = {"T": "frames", "Z": "slices", "C": "channels"}
            found = {
                axis: size for axis, key in axes.items() if (size := int(sizes.get(key, 1))) > 1
            }
            return Stack(tuple(found.values()), "".join(found))
        shape, axes_text = self._shaped().get("shape", ()), self._shaped().get("axes", "")
        with suppress(TypeError):
            for length in range(len(shape) - 1):
                if math.prod(shape[:length]) == self.page_count:
                    return Stack(tuple(shape[:length]), axes_text[:length].ljust(length, "Q"))
        return None

    @property
    def voxel_size(self) -> VoxelSize:
        if self.is_ome:
            return ome.voxel_size_of(self.description)
        fields = dict(re.findall(r"^(\w+)=(.*)$", self.description * self.is_imagej, re.MULTILINE))
        units = {axis: fields.get(f"{axis.lower()}unit", fields.get("unit")) for axis in "XYZ"}
        steps = {"Z": fields.get("spacing", 1 if "slices" in fields else 0), **self._pixel_steps}
        return voxel_size(**{axis: (step, units[axis]) for axis, step in steps.items()})

    @property
    def optics(self) -> dict[str, tuple[float, ...]]:
        return ome.optics_of(self.description) if self.is_ome else {}

    @property
    def stack(self) -> Stack:
        declared = self._declared_stack
        if declared and math.prod(declared.shape) == self.page_count:
            return declared
        return super().stack


def _is_reduction(directory: Directory, full: Layout) -> bool:
    """Whether it is the same picture at a lower resolution, and not a mask or a slide's label."""
    small = directory.layout
    enlarged = replace(small, height=full.height, width=full.width, reserved=full.reserved)
    if directory.page.subfiletype & 4 or enlarged != full:
        return False
    skew = abs(small.height * full.width - small.width * full.height)
    return small.width < full.width and skew <= full.width + full.height


READER = TiffFile
