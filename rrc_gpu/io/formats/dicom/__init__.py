"""DICOM: one file of one frame or many, or the files of a series. Results are derived images."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pydicom

from ...faults import FileFault, blame, check_size
from ...page_model import Page
from ...source import ImageFile, Stack, Writer
from ...space import VoxelSize, voxel_size
from .decoding import check_pixel_data, frame_count, stored_words
from .deriving import derived
from .headers import discreetly, read_dicom
from .order import Slice, affine_of, arranged, slice_of
from .values import Values

_MOST_BYTES = 2**32 - 2


class _Slices(ImageFile):
    format = "dicom"
    slices: list[Slice]
    order: list[int]
    """The number among `slices` of each page."""
    _stack: Stack

    @property
    def stack(self) -> Stack:
        long = [axis for axis, size in enumerate(self._stack.shape) if size > 1]
        return Stack(
            tuple(self._stack.shape[n] for n in long), "".join(self._stack.axes[n] for n in long)
        )

    @property
    def affine(self) -> np.ndarray | None:
        step = len(self.order) // self._stack.shape[0]
        return affine_of([self.slices[number] for number in self.order[::step]])

    @property
    def voxel_size(self) -> VoxelSize:
        steps = dict(zip("YX", self.slices[0].spacing, strict=False))
        with suppress(FileFault):
            if (affine := self.affine) is not None:
                steps["Z"] = float(np.linalg.norm(affine[:3, 2]))
        return voxel_size(**{axis: (step, "mm") for axis, step in steps.items()})


class DicomFile(_Slices):
    lossless_suffix = ".dcm"

    def _read_headers(self) -> None:
        with discreetly():
            header = read_dicom(self._file, with_pixels=False)
            check_size(header.Rows, header.Columns, self.max_pixels)
            self.dataset = dataset = read_dicom(self._file, with_pixels=True)
            check_pixel_data(dataset)
            self.values, count = Values(dataset), frame_count(dataset)
            layout = self.values.layout
            pixel_bytes = dataset.SamplesPerPixel * dataset.BitsAllocated // 8
            if not 0 < count * layout.height * layout.width * pixel_bytes <= _MOST_BYTES:
                raise FileFault("its frames would not fit the 4 GB of an uncompressed DICOM file")
            self._add_pages(layout, count)
            self.may_be_mri = dataset.get("Modality") == "MR"
            self.slices = [slice_of(dataset, frame) for frame in range(count)]
        self.order, self._stack = arranged(self.slices)
        self.place, self.white = self.slices[0], self.values.white
        self.native_metadata.append("DICOM header (geometry, rescaling and overlays)")

    def _pages(self) -> Iterator[Page]:
        for frame in self.order:
            with discreetly():
                samples = self.values.decode(stored_words(self.dataset, frame), frame)
            yield Page(samples, self.layout, self.metadata)


class DicomSeries(_Slices):
    """Files of one frame each, as one stack. Only one is open at a time."""

    def __init__(self, files: Sequence[tuple[Path, Slice]], first: ImageFile) -> None:
        vars(self).update(vars(first), layouts=Counter({first.layout: len(files)}))
        self.lossless_suffix = first.lossless_suffix
        self.slices = [place for _, place in files]
        self.order, self._stack = arranged(self.slices)
        self._paths = [files[number][0] for number in self.order]

    def _pages(self) -> Iterator[Page]:
        for path in self._paths:
            with blame(path), path.open("rb") as file:
                yield from DicomFile(path, file, self.max_pixels)._pages()


def series_key(path: Path) -> Hashable | None:
    """Equal for the files that make one stack. None for a file that stands alone."""
    with blame(path), discreetly(), path.open("rb") as file:
        dataset = read_dicom(file, with_pixels=False)
        if frame_count(dataset) > 1 or not dataset.get("SeriesInstanceUID"):
            return None
        return str(dataset.SeriesInstanceUID), Values(dataset).layout, slice_of(dataset).plane


def check_is_picture(path: Path) -> None:
    with discreetly(), path.open("rb") as file:
        read_dicom(file, with_pixels=False)


def _check(path: Path, source: ImageFile) -> list[str]:
    if not isinstance(source, DicomFile):
        raise FileFault("an image that has no DICOM header")
    if source.lossless_suffix != DicomFile.lossless_suffix:
        raise FileFault("another type than the input's")
    return []


def _write(file: BinaryIO, path: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    assert isinstance(source, DicomFile)
    dataset, values, frames, extremes = source.dataset, source.values, {}, []
    syntax = dataset.file_meta.TransferSyntaxUID
    results = dict(zip(source.order, (page.samples for page in pages), strict=False))
    with discreetly():
        headroom = max(values.headroom(samples, frame) for frame, samples in results.items())
    for frame in source.order:
        with discreetly():
            words = values.encode(results.pop(frame), stored_words(dataset, frame), frame, headroom)
            extremes += [int(end(values.levels(words))) for end in (np.min, np.max)]
            if dataset.get("PlanarConfiguration") == 1 and not syntax.is_compressed:
                words = words.transpose(2, 0, 1)
        frames[frame] = words.astype(f"{'><'[syntax.is_little_endian]}u{words.itemsize}").tobytes()
    pixels = b"".join(frames.pop(frame) for frame in sorted(frames))
    with discreetly():
        ends = min(extremes), max(extremes)
        result = derived(dataset, pixels, ends, source.settings, source.history(), headroom)
        pydicom.dcmwrite(file, result, enforce_file_format=True)


WRITER = Writer("DICOM", _write, colours=None, dtypes=None, stacks=True, check=_check)
READER = DicomFile
