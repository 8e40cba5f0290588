"""Asks the file system which paths name the same file, as `A.png` and `a.png` do on FAT."""

import os
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from .inputs import is_folder, location


class Spellings:
    """Gives each folder entry one spelling, whether it exists yet or not."""

    def __init__(self, known: Iterable[Path] = ()) -> None:
        self._alike: defaultdict[str, list[str]] = defaultdict(list)
        self._are_one_name = cache(_are_one_name)
        for place in map(location, known):  # not asked about: their folders may be inputs only
            self._alike[_normalised(place)].append(place)

    def __call__(self, path: Path) -> str:
        place = location(path)
        alike = self._alike[_normalised(place)]
        for other in alike:
            if other == place or self._are_one(Path(other), Path(place)):
                return other
        alike.append(place)
        return place

    def _are_one(self, first: Path, second: Path) -> bool:
        """Level by level, since each may be on a file system of its own."""
        return all(
            one == other or self._are_one_name(Path(*first.parts[:level]), one, other)
            for level, (one, other) in enumerate(zip(first.parts, second.parts, strict=False))
        )


def _normalised(place: str) -> str:
    """Without what any file system ignores: case, Unicode form, joiners, final dots and spaces."""
    if not place.isascii():
        letters = unicodedata.normalize("NFD", unicodedata.normalize("NFD", place).casefold())
        place = "".join(each for each in letters if unicodedata.category(each) != "Cf")
    return "/".join(name.rstrip(". ") for name in place.upper().split(os.sep))  # noqa: PTH206


def _are_one_name(folder: Path, one: str, other: str) -> bool:
    """A new folder has the rules of the one that it is made in."""
    nearest = next((each for each in (folder, *folder.parents) if is_folder(each)), folder)
    try:
        with TemporaryDirectory(prefix=".rrc-", dir=nearest, ignore_cleanup_errors=True) as trial:
            Path(trial, one).touch()
            return os.path.lexists(Path(trial, other))
    except OSError:  # nothing new can be made there, so only what exists matters
        try:
            return os.path.samestat((folder / one).lstat(), (folder / other).lstat())
        except OSError:
            return False
