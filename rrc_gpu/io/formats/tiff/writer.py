"""Writes TIFF. A page from a TIFF keeps its tags and storage; lossy compression becomes Deflate."""

import io
import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ....backends.cores import usable_cores
from ... import ifd
from ...faults import FileFault
from ...history import appended
from ...metadata import (
    DESCRIPTIVE_TAGS,
    RESOLUTION_UNIT,
    X_RESOLUTION,
    Y_RESOLUTION,
    resolution_fields,
)
from ...page_model import Layout, Page, packed_rows, stored_levels
from ...source import ImageFile, Writer
from . import ome
from .directory import DESCRIPTION, METADATA_TAGS, Storage, describes_layout, flip_chroma_sign
from .reader import TiffFile

_CLASSIC_LIMIT = 2**32 - 2**27  # leaves room for tags
_IMAGE_HISTORY = 37395
_BYTES_PER_THREAD = 1 << 20
_PHOTOMETRICS = {"rgb": PHOTOMETRIC.RGB, "cmyk": PHOTOMETRIC.SEPARATED}
# tifffile refuses these by number, since a copied offset would be wrong. Ours is written anew.
_POINTER_NAMES = {ifd.EXIF: "ExifTag", ifd.GPS: "GPSTag"}


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    first = next(pages)
    size = sum(
        count * each.height * each.width * each.samples * each.dtype.itemsize
        for each, count in source.layouts.items()
    )
    if isinstance(first.native, Storage) and first.native.companions:
        size *= 2
    becomes_ome = _becomes_ome(path, source)
    is_alike = isinstance(source, TiffFile) and not becomes_ome
    if isinstance(source, TiffFile):
        one_directory = source.has_one_directory and source.description.startswith(("ImageJ=", "{"))
        one_directory &= is_alike
        big = source.dialect.big or (size > _CLASSIC_LIMIT and not one_directory)
        dialect = source.dialect._replace(big=big)
    else:
        one_directory = False
        dialect = ifd.Dialect(ifd.read_exif(source.metadata.exif)[0], size > _CLASSIC_LIMIT)
        first = replace(
            first, native=_storage_for(first, dialect.order, _array_description(source))
        )
    if becomes_ome:
        first, pages = _as_ome(first, ome.described(source).encode()), map(_as_ome, pages)
    first = _with_history(first, source, path, becomes_ome or getattr(source, "is_ome", False))
    with tifffile.TiffWriter(
        file, bigtiff=dialect.big, byteorder=dialect.order, ome=False, shaped=False
    ) as tiff:
        output = _Output(file, tiff, dialect)
        if one_directory:
            output.write_run(first, iter(()), 1)
            for page in pages:
                file.write(output.contiguous_bytes(page))
        elif is_alike and isinstance(source, TiffFile) and _is_imagej_stack(source):
            output.write_run(first, pages, source.page_count)
        else:
            output.write_page(first)
            del first
            for page in pages:
                output.write_page(page)


def _is_imagej_stack(source: TiffFile) -> bool:
    """ImageJ reads the first directory alone, and expects the planes to follow uncompressed."""
    return (
        source.is_imagej
        and len(source.layouts) == 1
        and source.declared_pages > 1
        and not source.layout.maximum
    )


class _Output:
    def __init__(self, file: BinaryIO, tiff: tifffile.TiffWriter, dialect: ifd.Dialect) -> None:
        self._file, self._tiff, self._dialect = file, tiff, dialect

    def write_page(self, page: Page) -> None:
        storage = page.native
        if not isinstance(storage, Storage):
            storage = _storage_for(page, self._dialect.order)
        nested = sum(companion.nested for companion in storage.companions)
        self._write(page.samples, page.layout, storage, subifds=nested or None)
        for companion in storage.companions:
            samples = companion.samples
            if samples is None:
                samples = _reduced(page, companion.layout)
            self._write(samples, companion.layout, companion.storage)

    def write_run(self, first: Page, rest: Iterator[Page], count: int) -> None:
        shape = _stored(first.samples, first.layout, first.native).shape
        self._tiff.write(
            map(self.contiguous_bytes, chain([first], rest)),
            shape=(count, *shape),
            dtype=first.layout.dtype,
            rowsperstrip=first.layout.height,
            **self._options(first.native, first.layout),
        )

    def contiguous_bytes(self, page: Page) -> bytes:
        stored = _stored(page.samples, page.layout, page.native)
        return stored.astype(stored.dtype.newbyteorder(self._dialect.order), copy=False).tobytes()

    def _write(self, samples: np.ndarray, layout: Layout, storage: Storage, **options: Any) -> None:
        stored = _stored(samples, layout, storage)
        options |= self._options(storage, layout)
        if _is_packed(layout) and stored.dtype != bool:
            # tifffile packs the wrong bits in a big-endian file, and cannot compress packed rows.
            planes = stored if storage.planar else [stored]
            strips = (packed_rows(plane, layout.bits).tobytes() for plane in planes)
            options.update(shape=stored.shape, dtype=stored.dtype, rowsperstrip=layout.height)
            self._tiff.write(strips, bitspersample=layout.bits, **options)
            return
        if storage.compressed:
            predictor = stored.dtype.kind in "ui" and stored.dtype.itemsize < 8
            options.update(compression="zlib", compressionargs={"level": 1}, predictor=predictor)
        workers = min(usable_cores(), stored.nbytes // _BYTES_PER_THREAD + 1)
        self._tiff.write(stored, tile=storage.tile, maxworkers=workers, **options)

    def _options(self, storage: Storage, layout: Layout) -> dict[str, Any]:
        """tifffile's arguments for everything but the samples."""
        order, extra = self._dialect.order, []
        options: dict[str, Any] = {"software": False, "metadata": None}
        numbers = {}
        for field in storage.fields:
            if field.children:
                kind = ifd.LONG8 if self._dialect.big else ifd.LONG
                extra.append(
                    (_POINTER_NAMES[field.code], kind, 1, self._append(field.children), True)
                )
            elif field.code in (X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT):
                numbers[field.code] = field.numbers(order)
            elif field.code == DESCRIPTION and "description" not in options:
                options["description"] = field.data.rstrip(b"\0")
            else:
                rational = field.type in (ifd.RATIONAL, ifd.SIGNED_RATIONAL)
                value: Any = field.numbers(order) if rational else field.data
                # tifffile drops a second description that is given by its number, but not by name.
                code: Any = "ImageDescription" if field.code == DESCRIPTION else field.code
                extra.append((code, field.type, field.length, value, True))
        ratios = [numbers.get(code, ()) for code in (X_RESOLUTION, Y_RESOLUTION)]
        if all(len(ratio) == 2 and min(ratio) > 0 for ratio in ratios):
            unit = numbers.get(RESOLUTION_UNIT, (2,))[0]
            options.update(resolution=ratios, resolutionunit=unit if unit in range(1, 6) else 1)
        planar_config = "separate" if storage.planar else "contig"
        return options | {
            "photometric": storage.photometric,
            "planarconfig": None if layout.samples == 1 else planar_config,
            "extrasamples": storage.extra_samples or None,
            "colormap": storage.colour_map,
            "subfiletype": storage.subfile_type,
            "extratags": extra,
        }

    def _append(self, fields: tuple[ifd.Field, ...]) -> int:
        offset = self._file.seek(0, io.SEEK_END)
        offset += self._file.write(bytes(offset % 2))
        self._file.write(ifd.encode_directory(fields, offset, self._dialect))
        return offset


def _is_packed(layout: Layout) -> bool:
    return layout.bits < 8 * layout.dtype.itemsize


def _stored(samples: np.ndarray, layout: Layout, storage: Storage) -> np.ndarray:
    if layout.colour == "lab":
        samples = flip_chroma_sign(samples)
    if _is_packed(layout):
        samples = stored_levels(samples, layout.maximum)
    if layout.samples == 1:
        return samples[..., 0].astype(bool) if layout.bits == 1 else samples[..., 0]
    return np.moveaxis(samples, -1, 0) if storage.planar else samples


def _storage_for(page: Page, order: str, description: bytes = b"") -> Storage:
    """For a page of another format."""
    layout, metadata = page.layout, page.metadata
    exif_order, exif = ifd.read_exif(metadata.exif)
    fields = [
        ifd.reordered(f, exif_order, order)
        for f in exif
        if f.code in DESCRIPTIVE_TAGS and not describes_layout(f)
    ]
    if description:
        fields.insert(0, ifd.Field(DESCRIPTION, ifd.ASCII, description))
    if metadata.dpi:
        fields += resolution_fields(order, metadata.dpi)
    for name, code in METADATA_TAGS.items():
        if data := getattr(metadata, name):
            fields.append(ifd.Field(code, ifd.UNDEFINED if name == "icc" else ifd.BYTE, data))
    bands = [EXTRASAMPLE.UNSPECIFIED] * (layout.channels - 1 if layout.colour == "channels" else 0)
    return Storage(
        _PHOTOMETRICS.get(layout.colour, PHOTOMETRIC.MINISBLACK),
        (*bands, *[EXTRASAMPLE.UNASSALPHA] * layout.extras),
        tuple(fields),
    )


def _array_description(source: ImageFile) -> bytes:
    """Lets tifffile give an array of more than three axes its shape back."""
    layout, stack = source.layout, source.stack.shape
    if source.format != "npy" or not stack:
        return b""
    channels = [layout.samples] if layout.samples > 1 else []
    return json.dumps({"shape": [*stack, layout.height, layout.width, *channels]}).encode()


def _becomes_ome(path: Path, source: ImageFile) -> bool:
    return path.stem.lower().endswith(".ome") and not getattr(source, "is_ome", False)


def _as_ome(page: Page, xml: bytes = b"") -> Page:
    """OME counts the directories, knows no packed bits, and replaces any other layout."""
    page = replace(page, layout=replace(page.layout, maximum=None))
    if not isinstance(storage := page.native, Storage):
        return page
    fields = [ifd.Field(DESCRIPTION, ifd.ASCII, xml)] * bool(xml)
    fields += [field for field in storage.fields if not describes_layout(field)]
    nested = tuple(each for each in storage.companions if each.nested)
    return replace(page, native=replace(storage, fields=tuple(fields), companions=nested))


def _with_history(page: Page, source: ImageFile, path: Path, is_ome: bool) -> Page:
    def edited(field: ifd.Field) -> ifd.Field:
        if not (is_ome and describes_layout(field)):
            return field
        xml = ome.renamed(field.data.decode(errors="surrogateescape"), source.path.name, path.name)
        return field._replace(data=ome.with_history(xml, line).encode(errors="surrogateescape"))

    fields, line = page.native.fields, source.history()
    earlier = b"".join(field.data for field in fields if field.code == _IMAGE_HISTORY)
    history = ifd.Field(_IMAGE_HISTORY, ifd.ASCII, appended(earlier, line) + b"\0")
    fields = (*(edited(field) for field in fields if field.code != _IMAGE_HISTORY), history)
    return replace(page, native=replace(page.native, fields=fields))


def _reduced(page: Page, layout: Layout) -> np.ndarray:
    """Area averages of the picture. An area that is all missing keeps its central sample."""

    def resized(plane: np.ndarray) -> np.ndarray:
        size = layout.width, layout.height
        small = Image.fromarray(plane.astype(np.float32)).resize(size, Image.Resampling.BOX)
        return np.asarray(small, np.float64)

    full = page.layout
    rows = (2 * np.arange(layout.height) + 1) * full.height // (2 * layout.height)
    columns = (2 * np.arange(layout.width) + 1) * full.width // (2 * layout.width)
    result = page.samples[rows[:, None], columns]
    hidden = page.hidden(slice(0, full.channels))
    has_picture = np.empty(result.shape, bool)
    for sample in range(layout.samples):
        plane = page.samples[..., sample]
        seen = np.isfinite(plane)
        if sample < full.channels:
            seen &= ~hidden[..., sample % hidden.shape[-1]]
        share = resized(seen)
        small = resized(np.where(seen, plane, 0)) / np.where(share > 0, share, 1)
        small = small if layout.peak is None else np.minimum(np.rint(small), layout.peak)
        np.copyto(result[..., sample], small, "unsafe", share > 0)
        has_picture[..., sample] = share > 0
    # An average may fall on the no-data value, as that of -1 and 1 does on 0.
    colour = result[..., : full.channels]
    lost = full.is_reserved(colour) & has_picture[..., : full.channels]
    void = colour[lost]
    if layout.peak is None:
        colour[lost] = void + np.maximum(np.abs(np.spacing(void)), np.finfo(void.dtype).tiny)
    else:
        colour[lost] = np.where(void < layout.peak, void + 1, void - 1)
    return result


def _check(path: Path, source: ImageFile) -> list[str]:
    if source.layout.dtype.itemsize > 8:
        raise FileFault(f"{source.layout.dtype.name} samples")
    if _becomes_ome(path, source):
        ome.described(source)
    return []


WRITER = Writer(
    "TIFF",
    _write,
    metadata=("icc", "exif", "xmp", "photoshop", "dpi"),
    colours=None,
    dtypes=None,
    stacks=True,
    check=_check,
)
