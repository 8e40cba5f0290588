"""The one check, before any work, that nothing which a run reads is written over or removed."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..io.sniffing import is_store
from . import PIPE, UsageError
from .inputs import is_folder, location, stem_of
from .spellings import Spellings

WORKSPACE_SUFFIX = ".rrc-store"


class Guard:
    """An output replaces its own folder entry, with all that lies under it."""

    def __init__(self, inputs: Iterable[Path]) -> None:
        self._entries: dict[str, Path] = {}
        """Every folder, link and file on the way to an input's data, with that input."""
        self._stores: dict[str, Path] = {}
        for path in inputs:
            if path != PIPE:
                self._add(path, path, is_store(path))
        entries = list(map(Path, self._entries))
        stems = [entry.parent / stem_of(entry) for entry in entries]
        self._stems = set(map(location, stems))
        self._spelled, self._spelled_stem = Spellings(entries), Spellings(stems)
        self._workspaces = [entry for entry in entries if entry.suffix == WORKSPACE_SUFFIX]

    def may_concern(self, stem: Path) -> bool:
        """Whether an output of that name, with some extension, could fail `check`."""
        is_near = bool(self._workspaces) or self._store_around(stem) is not None
        return is_near or self._spelled_stem(stem) in self._stems

    def check(self, output: Path, what: str = "") -> None:
        what = what or str(output)
        if source := self._entries.get(self._spelled(output)):
            raise UsageError(f"{what} would replace the input {source}")
        if source := self._store_around(output):
            raise UsageError(f"{what} would be written into the input {source}")
        for folder in self._workspaces:  # a finished store clears away those of its name
            if location(folder.with_name(folder.name[1:].rsplit(".", 2)[0])) == location(output):
                raise UsageError(f"{what} would remove the input {self._entries[str(folder)]}")

    def _store_around(self, output: Path) -> Path | None:
        folders = Path(location(output)).parents if self._stores else ()
        return next(filter(None, (self._stores.get(self._spelled(f)) for f in folders)), None)

    def _add(self, path: Path, source: Path, is_in_store: bool) -> None:
        for entry in (path, *path.absolute().parents):
            if (place := location(entry)) in self._entries:
                break
            self._entries[place] = source
            if os.path.islink(place):  # noqa: PTH114 (Path's raises where access is denied)
                self._add(Path(place).parent / Path(place).readlink(), source, False)
        if is_in_store and is_folder(path) and (real := os.path.realpath(path)) not in self._stores:
            self._stores[real] = source
            for link in _links_in(real):
                self._add(link, source, True)


def _links_in(store: str) -> Iterator[Path]:
    try:
        entries = list(os.scandir(store))
    except OSError:  # the reader reports it
        return
    for entry in entries:
        if entry.is_symlink():
            yield Path(entry.path)
        elif entry.is_dir():
            yield from _links_in(entry.path)
