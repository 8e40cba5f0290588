"""What every format's reader and writer provide."""

import io
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, BinaryIO, ClassVar, NamedTuple, Self

import numpy as np

from ..frozen import frozen
from .faults import TRUNCATED, FileFault, blame, check_size
from .metadata import Metadata
from .page_model import Frame, Layout, Page, split_page


class Stack(NamedTuple):
    """How the pages are arranged, slowest axis first. Axes are named as in tifffile.

    Pages along "S" or "P", which are channels of polarisation, are never restored together. "K" is
    three planes that may be RGB.
    """

    shape: tuple[int, ...]
    axes: str


class ImageFile:
    """An open file whose headers have been read and checked. One thread may read it at a time."""

    format: ClassVar[str]
    lossless_suffix: str
    """The extension of a format that holds all of this file, exactly."""
    planes: tuple[str, ...] = ("",)
    """In a video, the names of the pages that make up each picture. They may differ in size."""
    picture_shape: tuple[int, int]
    """In a video, the height and width of the picture that they make."""
    white: float | None = None
    """The full scale, where the format says so and the dtype does not."""
    declares_rgb = True
    """Whether a layout's "rgb" is the file's word, and not a guess from its three samples."""
    may_be_mri = False
    """Whether the headers say that it holds magnitudes from MRI, or leave that likely."""
    settings: Mapping[str, Any] = MappingProxyType({})
    """Those of the job that is writing it."""
    history: Callable[[], str] = staticmethod(str)
    """Gives the line that says what that job did, once the first page has been restored."""

    def __init__(self, path: Path, file: BinaryIO, max_pixels: int | None) -> None:
        self.path = path
        self.layouts: Counter[Layout] = Counter()
        """How many pages there are of each layout."""
        self.metadata = Metadata()
        """The first page's."""
        self.native_metadata: list[str] = []
        """The names of what only a file of the same format keeps."""
        self.plays: int | None = None
        """How often an animation runs, with 0 for ever. None for a still or a stack."""
        self.notes: list[str] = []
        """One-line warnings about the file."""
        self._file = file
        self.max_pixels = max_pixels
        self.is_stream = not file.seekable()
        """Whether it is a video in a pipe. Its pages are then counted as if it had one picture."""
        if not self.is_stream:
            self._size = file.seek(0, io.SEEK_END)
            file.seek(0)
        self._read_headers()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()

    @property
    def layout(self) -> Layout:
        """The first page's."""
        return next(iter(self.layouts))

    @property
    def page_count(self) -> int:
        return self.layouts.total()

    @property
    def frame_count(self) -> int:
        return sum(layout.frames * pages for layout, pages in self.layouts.items())

    @property
    def most_samples(self) -> int:
        """In any one frame."""
        return max(page.height * page.width * page.channels for page in self.layouts)

    @property
    def stack(self) -> Stack:
        return Stack((), "") if self.page_count == 1 else Stack((self.page_count,), "Q")

    @property
    def affine(self) -> np.ndarray | None:
        """From a voxel's column, row and slice to a patient's right, front and head, in mm."""
        return None

    @property
    def voxel_size(self) -> dict[str, float]:
        """See `space.VoxelSize`."""
        return {}

    @property
    def optics(self) -> dict[str, tuple[float, ...]]:
        """What it states, by the names and in the units of `--psf`: one value, or one a channel."""
        return {}

    def frames(self) -> Iterator[Frame]:
        """Decodes one page at a time."""
        pages = self._pages()
        for number in range(self.page_count):
            with blame(self.path):
                page = next(pages)
            yield from split_page(page, number)

    def channel_of(self, frame: Frame) -> tuple[int, int]:
        """Which of how many independent channels a grey frame is."""
        layout = frame.page.layout
        if isinstance(frame.part, int) and layout.channels > 1 and not layout.sliced:
            return frame.part, layout.channels
        shape, axes = self.stack
        if (axis := axes.replace("P", "C").find("C")) < 0:
            return 0, 1
        return frame.page_number // math.prod(shape[axis + 1 :]) % shape[axis], shape[axis]

    def _read_headers(self) -> None:
        """Set the attributes, calling `_add_pages`. Raise `FileFault` for what cannot be read."""
        raise NotImplementedError

    def _pages(self) -> Iterator[Page]:
        raise NotImplementedError

    def _add_pages(self, layout: Layout, count: int = 1) -> None:
        check_size(layout.height, layout.width, self.max_pixels, layout.samples)
        self.layouts[layout] += count

    def _require(self, end: int) -> None:
        if end > self._size:
            raise FileFault(TRUNCATED)

    def _read(self, offset: int, size: int) -> bytes:
        self._require(offset + size)
        self._file.seek(offset)
        return self._file.read(size)


@frozen
class Writer:
    """A format's writer, and the limits that `writing.check_output` holds a source to."""

    name: str
    write: Callable[[BinaryIO, Path, ImageFile, Iterator[Page]], None]
    """Takes the open file, its final path, the source and the restored pages."""
    metadata: tuple[str, ...] = ()
    """The fields of `Metadata` that it keeps."""
    colours: tuple[str, ...] | None = ("grey", "rgb")
    """None for any, with any extra samples."""
    dtypes: tuple[str, ...] | None = ("uint8", "uint16")
    alpha: bool = True
    longest_side: int = 2**31 - 1
    stacks: bool = False
    animations: bool = False
    empty: bool = False
    """Whether it can hold no pages at all."""
    check: Callable[[Path, ImageFile], list[str]] = lambda path, source: []
    """Raises `FileFault` for further limits, and returns further warnings."""
