"""Turns the INPUT arguments into a list of files."""

import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ..errors import ImageFileError
from ..io.foreign import microscope_format
from ..io.formats import Format, format_named, missing_extra, suffix_of
from ..io.reading import why_no_picture
from ..io.sniffing import format_of_file, is_store
from ..operations import COMMANDS
from . import PIPE
from .records import records_of

_OME_SUFFIXES = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8")
OUTPUT_TAGS = tuple(command.tag for command in COMMANDS.values())


class Source(NamedTuple):
    path: Path
    name: str
    """Where it goes in a folder that mirrors the inputs."""


@dataclass
class Inputs:
    sources: list[Source] = field(default_factory=list)
    """The files to read, each once and in a fixed order."""
    problems: list[ImageFileError] = field(default_factory=list)
    """The folders that hold no images or are unreadable."""
    lacking: dict[Source, Format] = field(default_factory=dict)
    """The images in folders whose format needs an extra that is not installed."""
    data: dict[Source, str] = field(default_factory=dict)
    """The files in folders that hold no picture, each with what it does hold."""
    others: list[Source] = field(default_factory=list)
    """The rest of what the folders hold."""

    def warnings(self) -> list[str]:
        causes = {source: missing_extra(row) for source, row in self.lacking.items()} | self.data
        first_of = {microscope_format(source.path): source for source in reversed(self.others)}
        causes |= {source: f"it is {kind}" for kind, source in first_of.items() if kind}
        return [f"{source.path}: left, as {cause}" for source, cause in causes.items()]

    def left(self) -> str:
        """For instance "3 left unread (2 .mp4, 1 .cr2)", or ""."""
        paths = [source.path for source in (*self.lacking, *self.data, *self.others)]
        counts = Counter(suffix_of(path.name) or path.suffix.lower() for path in paths)
        kinds = (f"{count} {kind or 'without extension'}" for kind, count in counts.most_common())
        return f"{len(paths)} left unread ({', '.join(kinds)})" if paths else ""


def find_inputs(arguments: Sequence[Path], *output_folders: Path) -> Inputs:
    """A file that is named is always taken, even if it is missing.

    A folder gives the files in and under it, without hidden ones, `output_folders` and the
    outputs of earlier runs.
    """
    _real_folder.cache_clear()
    inputs, seen = Inputs(), set()
    excluded = list(map(os.path.realpath, output_folders))
    several_folders = sum(are_many([argument]) for argument in arguments) > 1
    named = {location(argument) for argument in arguments}
    for argument in arguments:
        found: dict[Source, Format | None] = {Source(argument, argument.name): None}
        if are_many([argument]):
            # Each of several folders keeps its name, as under `cp -r`.
            top = Path(os.path.normpath(argument.absolute())).name if several_folders else ""
            found = _folder_files(argument, top, excluded, inputs.problems)
        for source, row in found.items():
            place = location(source.path)
            is_read = source.path == argument or (row is not None and row.is_installed)
            if place in seen or (place in named and not is_read):
                continue
            seen.add(place)
            if (
                is_read
                and row
                and place not in named
                and (cause := why_no_picture(source.path, row))
            ):
                inputs.data[source] = cause
            elif is_read:
                inputs.sources.append(source)
            elif row is not None:
                inputs.lacking[source] = row
            else:
                inputs.others.append(source)
    return inputs


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where access is denied)


def are_many(arguments: Sequence[Path]) -> bool:
    return len(arguments) > 1 or (
        arguments[0] != PIPE and is_folder(arguments[0]) and not is_store(arguments[0])
    )


def stem_of(path: Path) -> str:
    """The name without an image's extension. Any other, as in `frame.001`, tells files apart."""
    if path.name.lower().endswith(_OME_SUFFIXES):
        return Path(path.stem).stem
    return path.name[: len(path.name) - len(suffix_of(path.name))]


def location(path: Path) -> str:
    """One spelling for a folder entry. A link to a file is an entry of its own."""
    folder, name = os.path.split(path)
    return _real_folder(folder) + name


@lru_cache(maxsize=1024)  # a look-up per file and level would be slow on a network file system
def _real_folder(folder: str) -> str:
    return os.path.realpath(folder).rstrip(os.sep) + os.sep


def _folder_files(
    root: Path, top: str, excluded: Collection[str], problems: list[ImageFileError]
) -> dict[Source, Format | None]:
    known_problems = len(problems)
    real_root = os.path.realpath(root)
    found, earlier = {}, 0
    for path in _walk(root, [*excluded, real_root], problems):
        row = format_named(path.name)
        if row and _is_earlier_output(path, real_root):
            earlier += 1
            continue
        if row is None or not row.keeps_stem:
            row = _held_format(path, row)
        found[Source(path, Path(top, path.relative_to(root)).as_posix())] = row
    if not any(found.values()) and len(problems) == known_problems:
        only = " but earlier outputs, which are taken only when named one by one" if earlier else ""
        problems.append(ImageFileError(root, f"the folder holds no images{only}"))
    return found


def _held_format(path: Path, named: Format | None) -> Format | None:
    """.map, .rec and .fit have other uses too, whereas DICOM files and stores have any name."""
    held = format_of_file(path)
    if named is None:
        return held if held and held.name in ("dicom", "zarr") else None
    return held or (named if path.suffix.lower() in (".dcm", ".exr") else None)


def _walk(
    folder: Path, excluded: Collection[str], problems: list[ImageFileError]
) -> Iterator[Path]:
    """Links are followed, except those back to a folder on the way here."""
    try:
        names = sorted(path.name for path in folder.iterdir())
    except OSError as error:
        problems.append(ImageFileError(folder, error.strerror or str(error)))
        return
    for name in names:
        if name.startswith("."):
            continue
        path = folder / name
        if is_folder(path) and not is_store(path):
            if (real := os.path.realpath(path)) not in excluded:
                yield from _walk(path, [*excluded, real], problems)
        else:
            yield path


def _is_earlier_output(path: Path, real_root: str) -> bool:
    """An output made from another folder is still an input: one command may feed the next."""
    if stem_of(path).endswith(OUTPUT_TAGS):
        return True
    origins = (Path(location(path.parent / record.input)) for record in records_of(path))
    return any(origin.is_relative_to(real_root) and os.path.lexists(origin) for origin in origins)
