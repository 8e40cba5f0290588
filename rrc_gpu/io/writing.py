"""Writes restored frames with their source's metadata, in the format that the extension picks."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from ..errors import ImageFileError
from . import metadata
from .atomic import atomic_write
from .faults import FileFault, blame
from .formats import FORMATS, WRITTEN_SUFFIXES, format_named, missing_extra, suffix_of
from .page_model import Frame, Layout, Page, join_frames, turned_upright
from .source import ImageFile, Writer

_COLOUR_NAMES = {"channels": "independent channels", "lab": "Lab", "ycbcr": "YCbCr", "cmyk": "CMYK"}


def check_output(source: ImageFile, path: Path) -> list[str]:
    """Raise `ImageFileError` if the format of `path` cannot hold the pixels of `source`.

    Returns a warning for whatever else would be lost or changed.
    """
    with blame(path):
        kind, writer = _format_of(path)
        try:
            if kind != source.format and (source.is_stream or len(source.planes) > 1):
                raise FileFault("a video's planes")
            _check_stack(writer, source)
            for layout in source.layouts:
                _check_layout(writer, layout)
            warnings = writer.check(path, source)
        except FileFault as fault:
            raise FileFault(
                f"{writer.name} cannot hold {fault}; use {source.lossless_suffix}"
            ) from None
        return warnings + _losses(kind, writer, source)


def own_suffix(source: ImageFile) -> str | None:
    """The extension of its own format, as its name spells it, if that can be written."""
    name, row = source.path.name, next(each for each in FORMATS if each.name == source.format)
    suffix = suffix_of(name)
    if format_named(name) != row or suffix not in WRITTEN_SUFFIXES:
        suffix = name = source.lossless_suffix if row.name == "pnm" else row.suffixes.split()[0]
    elif name.lower().endswith(f".ome{suffix}"):
        suffix = f".ome{suffix}"
    try:
        check_output(source, Path(f"result{suffix}"))
    except ImageFileError:
        return None
    return name[-len(suffix) :]


def write_image(
    path: Path,
    source: ImageFile,
    frames: Iterable[Frame],
    overwrite: bool = False,
    before_commit: Callable[[Path], None] | None = None,
) -> None:
    """Write every frame of `source`, in order, pulling one at a time. See `atomic_write`.

    Whatever `frames` raises passes through unchanged.
    """
    write_to(atomic_write(path, overwrite, before_commit), path, source, frames)


def write_to(
    target: AbstractContextManager[BinaryIO], path: Path, source: ImageFile, frames: Iterable[Frame]
) -> None:
    """As `write_image`, into the file that `target` opens. `path` only names the format."""
    with _supplied(source, path, frames) as (writer, pages), target as file:
        with blame(path, "it could not be written"):
            writer.write(file, path, source, _started(pages))
        next(pages, None)  # a writer may stop at its last page; the supplier must finish too


def write_folder(folder: Path, path: Path, source: ImageFile, frames: Iterable[Frame]) -> None:
    """As `write_to`, for a store."""
    from .formats.zarr.writing import add_history, write_store

    with _supplied(source, path, frames) as (_, pages), blame(path, "it could not be written"):
        write_store(folder, source, pages)
        add_history(folder, source.history())


@contextmanager
def _supplied(
    source: ImageFile, path: Path, frames: Iterable[Frame]
) -> Iterator[tuple[Writer, Iterator[Page]]]:
    check_output(source, path)
    kind, writer = _format_of(path)
    pages = _all_pages(frames, None if source.is_stream else source.page_count)
    try:
        yield writer, map(_upright, pages) if _is_turned(kind, source) else pages
    except _SupplierError as carrier:
        error = carrier.args[0]
    else:
        return
    raise error


def _started(pages: Iterator[Page]) -> Iterator[Page]:
    """A header says what was found in the first page, so that one is restored before it."""
    first = list(islice(pages, 1))
    return chain((first.pop() for _ in range(len(first))), pages)


class _SupplierError(BaseException):
    """Carries the caller's exception past the handlers that would blame the output for it."""


def _all_pages(frames: Iterable[Frame], expected: int | None) -> Iterator[Page]:
    try:
        count = 0
        for count, page in enumerate(join_frames(frames), 1):
            if expected is None or count <= expected:
                yield page
        if expected not in (None, count):
            raise ValueError(f"frames must fill the source's {expected} pages, not {count}")
    except Exception as error:
        raise _SupplierError(error) from None


def _format_of(path: Path) -> tuple[str, Writer]:
    row = format_named(path.name)
    if row is None or suffix_of(path.name) not in WRITTEN_SUFFIXES:
        usual = ", ".join(each.suffixes.split()[0] for each in FORMATS if each.writes)
        raise FileFault(f"the extension names no format that can be written: use one of {usual}")
    if not row.is_installed:
        raise FileFault(missing_extra(row))
    return row.name, row.load("WRITER")


def _check_stack(writer: Writer, source: ImageFile) -> None:
    animated = writer.animations and source.plays is not None
    if source.page_count > 1 and not (writer.stacks or animated):
        raise FileFault(f"a stack of {source.page_count} images")
    if source.page_count == 0 and not writer.empty:
        raise FileFault("an empty array")


def _check_layout(writer: Writer, layout: Layout) -> None:
    if writer.dtypes is not None and layout.dtype.name not in writer.dtypes:
        raise FileFault(f"{layout.dtype.name} samples")
    if writer.colours is not None:
        if layout.colour not in writer.colours:
            raise FileFault(_COLOUR_NAMES[layout.colour])
        if layout.extras > bool(layout.alpha):
            raise FileFault("extra channels")
    if layout.alpha and not writer.alpha:
        raise FileFault("transparency")
    if max(layout.height, layout.width) > writer.longest_side:
        raise FileFault(f"more than {writer.longest_side} pixels a side")


def _losses(kind: str, writer: Writer, source: ImageFile) -> list[str]:
    lost = [
        name
        for field, name in metadata.NAMES.items()
        if getattr(source.metadata, field) and field not in writer.metadata
    ]
    if kind != source.format:
        lost += source.native_metadata
    if source.plays is not None and not writer.animations:
        lost.append("animation's timing")
    losses = [f"{writer.name} does not keep the {', '.join(lost)}"] if lost else []
    if _is_turned(kind, source):
        losses.append(f"{writer.name} has no orientation tag, so the pixels are turned upright")
    top = source.layout.maximum
    if top and top > 255 and (kind == "png" or (kind == "tiff" and source.layout.bits == 16)):
        losses.append(
            f"values of 0–{top} are kept as they are in 16 bits, so viewers show them darker"
        )
    return losses


def _is_turned(kind: str, source: ImageFile) -> bool:
    return kind in ("bmp", "pnm", "pfm") and source.metadata.orientation != 1


def _upright(page: Page) -> Page:
    orientation, dpi = page.metadata.orientation, page.metadata.dpi
    samples = turned_upright(page.samples, orientation)
    if dpi and orientation > 4:
        dpi = dpi[1], dpi[0]
    layout = replace(page.layout, height=samples.shape[0], width=samples.shape[1])
    return Page(samples, layout, replace(page.metadata, exif=b"", dpi=dpi))
