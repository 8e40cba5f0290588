"""Turns the INPUT arguments into a list of files."""

import os
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from ..errors import ImageFileError
from ..io.formats import IMAGE_SUFFIXES, WRITTEN_SUFFIXES
from .records import records_of

_OME_SUFFIXES = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8")
OUTPUT_SUFFIXES = (*_OME_SUFFIXES, *WRITTEN_SUFFIXES)
OUTPUT_TAGS = {"denoise": ".denoised", "deblock": ".deblocked"}


class Source(NamedTuple):
    path: Path
    name: str
    """Where it goes in a folder that mirrors the inputs."""


def find_inputs(
    arguments: Sequence[Path], output_folder: Path | None = None
) -> tuple[list[Source], list[ImageFileError]]:
    """The files, each once and in a fixed order, and the folders that gave none or are unreadable.

    A file that is named is always taken, even if it is missing. A folder gives the images in it and
    under it, without hidden files, `output_folder` and the outputs of earlier runs.
    """
    _real_folder.cache_clear()
    sources: dict[str, Source] = {}
    problems: list[ImageFileError] = []
    excluded = [os.path.realpath(output_folder)] if output_folder else []
    several_folders = sum(map(is_folder, arguments)) > 1
    for argument in arguments:
        if is_folder(argument):
            found = _folder_inputs(argument, excluded, problems)
            if several_folders:  # each keeps its name, as under `cp -r`
                top = Path(os.path.normpath(argument.absolute())).name
                found = [Source(path, Path(top, name).as_posix()) for path, name in found]
        else:
            found = [Source(argument, argument.name)]
        for source in found:
            sources.setdefault(location(source.path), source)
    return list(sources.values()), problems


def is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises where access is denied)


def stem_of(path: Path) -> str:
    """The name without an image's extension. Any other, as in `frame.001`, tells files apart."""
    if path.name.lower().endswith(_OME_SUFFIXES):
        return Path(path.stem).stem
    return path.stem if path.suffix.lower() in IMAGE_SUFFIXES else path.name


def location(path: Path) -> str:
    """One spelling for a folder entry. A link to a file is an entry of its own."""
    folder, name = os.path.split(path)
    return _real_folder(folder) + name


@lru_cache(maxsize=1024)  # a look-up per file and level would be slow on a network file system
def _real_folder(folder: str) -> str:
    return os.path.realpath(folder).rstrip(os.sep) + os.sep


def _folder_inputs(
    root: Path, excluded: Collection[str], problems: list[ImageFileError]
) -> list[Source]:
    known_problems = len(problems)
    real_root = os.path.realpath(root)
    found, earlier = [], 0
    for path in _walk(root, [*excluded, real_root], problems):
        if _is_earlier_output(path, real_root):
            earlier += 1
        else:
            found.append(Source(path, path.relative_to(root).as_posix()))
    if not found and len(problems) == known_problems:
        only = " but earlier outputs, which are taken only when named one by one" if earlier else ""
        problems.append(ImageFileError(root, f"the folder holds no images{only}"))
    return found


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
        if is_folder(path):
            if (real := os.path.realpath(path)) not in excluded:
                yield from _walk(path, [*excluded, real], problems)
        elif path.suffix.lower() in IMAGE_SUFFIXES:
            yield path


def _is_earlier_output(path: Path, real_root: str) -> bool:
    """What was made from files elsewhere is a fair input: one command may feed the next."""
    if stem_of(path).endswith(tuple(OUTPUT_TAGS.values())):
        return True
    origins = (Path(location(path.parent / record.input)) for record in records_of(path))
    return any(origin.is_relative_to(real_root) and os.path.lexists(origin) for origin in origins)
