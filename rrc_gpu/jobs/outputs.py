"""Decides every output's place, and refuses a job in which one file would replace another."""

import hashlib
import os
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..errors import ImageFileError
from ..io.formats import IMAGE_SUFFIXES, WRITTEN_SUFFIXES
from . import UsageError
from .inputs import OUTPUT_TAGS, Source, find_inputs, is_folder, location, stem_of
from .restoring import output_of
from .tasks import Job, Task


class Shard(NamedTuple):
    number: int
    total: int

    def holds(self, source: Source) -> bool:
        """By the name alone, so shards agree even if files come and go between their starts.

        Without the extension: a shard tidies up after its stems, which must be its alone.
        """
        digest = hashlib.sha256(os.fsencode(_stem(Path(source.name)).as_posix())).digest()
        return int.from_bytes(digest[:8], "big") % self.total == self.number


def plan_tasks(
    inputs: Sequence[Path], output: str | None, job: Job, shard: Shard | None = None
) -> tuple[list[Task], list[ImageFileError]]:
    """The tasks of `shard`, and what went wrong with the folders. Nothing is written."""
    folder = _output_folder(inputs, output)
    sources, problems = find_inputs(inputs, folder)
    tag = OUTPUT_TAGS[job.command]
    sources = _without_own_outputs(sources, tag)
    if folder is not None:
        tasks = [Task(source.path, _stem(folder / source.name), True) for source in sources]
    elif output is not None:
        if Path(output).suffix.lower() not in WRITTEN_SUFFIXES:
            known = " ".join(WRITTEN_SUFFIXES)
            raise UsageError(f"{output}: the extension must be one of {known}")
        tasks = [Task(source.path, Path(output)) for source in sources]
    else:
        tasks = [Task(source.path, _stem(source.path, tag), True) for source in sources]
    _refuse_clashes(tasks, job)
    if shard is not None:
        tasks = [task for task, source in zip(tasks, sources, strict=True) if shard.holds(source)]
    return tasks, problems


def _output_folder(inputs: Sequence[Path], output: str | None) -> Path | None:
    """OUTPUT, if it names a folder."""
    if output is None:
        return None
    path = Path(output)
    if is_folder(path):
        return path
    many = len(inputs) > 1 or is_folder(inputs[0])
    marked = output.endswith(("/", os.sep))
    if not (many or marked or not path.suffix):
        return None
    if os.path.lexists(path) or (not marked and path.suffix.lower() in IMAGE_SUFFIXES):
        need = "several inputs need" if many else "OUTPUT needs an extension, or to be"
        raise UsageError(f"{path} names a file, but {need} a folder")
    return path


def _stem(path: Path, tag: str = "") -> Path:
    return path.parent / (stem_of(path) + tag)


def _without_own_outputs(sources: list[Source], tag: str) -> list[Source]:
    """The second time, `*.png` names the outputs of the first time as well."""
    if not any(tag in source.path.name for source in sources):
        return sources
    outputs = {location(_stem(source.path, tag)) for source in sources}
    return [source for source in sources if location(_stem(source.path)) not in outputs]


def _refuse_clashes(tasks: Sequence[Task], job: Job) -> None:
    paths = [task.input for task in tasks]
    paths += [Path(os.path.realpath(path)) for path in paths if os.path.islink(path)]  # noqa: PTH114
    inputs = {_folded(location(path)): path for path in paths}
    input_stems = {_folded(location(_stem(path))) for path in paths}
    by_stem = defaultdict(list)
    for task in tasks:
        by_stem[_folded(location(task.output))].append(task)
    writers: dict[str, Path] = {}
    for stem, group in by_stem.items():
        if len(group) == 1 and group[0].needs_suffix and stem not in input_stems:
            continue  # safe with any extension, so its header need not be read
        for task in group:
            if (output := output_of(task, job)) is None:
                continue  # it will fail in its turn, and write nothing
            place = _folded(location(output))
            if place in inputs:
                raise UsageError(
                    f"the result of {task.input} would replace the input {inputs[place]}"
                )
            if place in writers:
                raise UsageError(
                    f"{writers[place]} and {task.input} would both be written to {output}"
                )
            writers[place] = task.input


def _folded(place: str) -> str:
    """On macOS and Windows, names that differ only in case are one file."""
    if sys.platform in ("darwin", "win32"):
        return unicodedata.normalize("NFC", place).casefold()
    return place
