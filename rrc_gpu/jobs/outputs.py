"""Decides every output's place, and refuses a job in which one file would replace another."""

import hashlib
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ..io.formats import WRITTEN_SUFFIXES, format_named, names_a_store, suffix_of
from ..io.sniffing import format_of_file, is_store
from ..operations import COMMANDS
from . import PIPE, UsageError
from .guard import Guard
from .inputs import Inputs, Source, are_many, find_inputs, is_folder, location, stem_of
from .numbering import sequences
from .restoring import output_of
from .series import is_one_series, with_series_joined
from .spellings import Spellings
from .tasks import Job, Task

_ALSO_WORDS = (".rec", ".map", ".fit", ".ima")  # extensions that may as well end a folder's name


class Shard(NamedTuple):
    number: int
    total: int

    def holds(self, source: Source) -> bool:
        """By the name alone, so shards agree even if files come and go between their starts.

        The extension does not count, and every version must go on dividing a folder alike.
        """
        digest = hashlib.sha256(os.fsencode(_stem(Path(source.name)).as_posix())).digest()
        return int.from_bytes(digest[:8], "big") % self.total == self.number


def plan_tasks(
    inputs: Sequence[Path],
    output: str | None,
    job: Job,
    shard: Shard | None = None,
    removed: str | None = None,
    suffix: str = "",
    as_sequence: bool = False,
) -> tuple[list[Task], Inputs]:
    """The tasks of `shard`, and all that the inputs hold. Nothing is left on the disk.

    A `suffix` is that of `--format`.
    """
    names_a_file = output not in (None, str(PIPE)) and not _output_folder(inputs, output)
    if names_a_file and (job.keeps_format or not str(output).lower().endswith(suffix)):
        raise UsageError(f"{output} has a format of its own: --format goes with a folder, or no -o")
    if PIPE in inputs or str(PIPE) in (output, removed):
        if removed is not None:
            raise UsageError("--removed needs files, and cannot go with -")
        if as_sequence:
            raise UsageError("--sequence needs files, and cannot go with -")
        task = _piped_task(inputs, output or str(PIPE))
        if task.output != PIPE:
            Guard(job.side_inputs).check(task.output)
        return [task], Inputs()
    folders = [_output_folder(inputs, each) for each in (output, removed)]
    found = find_inputs(inputs, *filter(None, folders))
    tag = COMMANDS[job.command].tag
    sources = _without_own_outputs(found.sources, tag)

    def tasks_into(
        output: str | None, folder: Path | None, job: Job, suffix: str = ""
    ) -> list[Task]:
        if folder is None and output is not None:
            return _tasks_into_file(sources, output, are_many(inputs), as_sequence)
        # Images that lack their extra count too, so that installing it renames nothing.
        stems = _output_stems([*sources, *found.lacking], folder, tag, job.keeps_format)
        tasks = (Task(source.path, stems[source], not suffix) for source in sources)
        return [task._replace(output=task.output_with(suffix)) for task in tasks]

    tasks = tasks_into(output, folders[0], job, suffix)
    writings = [(task, job) for task in tasks]
    if removed is not None:
        parts = tasks_into(removed, folders[1], job.for_removed())
        if [part.slices for part in parts] != [task.slices for task in tasks]:
            raise UsageError("for a series, -o and --removed must both name files, or folders")
        writings += [(part, job.for_removed()) for part in parts]
        tasks = [task._replace(removed=part) for task, part in zip(tasks, parts, strict=True)]
    every = (*sources, *found.lacking, *found.data)
    _refuse_clashes(writings, Guard([*(source.path for source in every), *job.side_inputs]))
    named = {source.path: source for source in sources}
    tasks = with_series_joined(tasks, job, as_sequence and not any(t.slices for t in tasks))
    return [task for task in tasks if not shard or shard.holds(named[task.input])], found


def _tasks_into_file(
    sources: list[Source], output: str, many: bool, as_sequence: bool
) -> list[Task]:
    tasks = [Task(source.path, _output_file(output)) for source in sources]
    if not many:
        return tasks
    if as_sequence and len(found := sequences(tasks)) == 1:
        tasks = found[0]
    elif not is_one_series(tasks):
        cause = "several inputs need a folder, unless they are one DICOM series or one --sequence"
        raise UsageError(f"{output} names a file, but {cause}")
    return [tasks[0]._replace(slices=tuple(task.input for task in tasks))]


def _piped_task(inputs: Sequence[Path], output: str) -> Task:
    if are_many(inputs):
        raise UsageError("- carries one picture or video, so it goes with a single input file")
    if output == str(PIPE):
        return Task(inputs[0], PIPE)
    if _output_folder(inputs, output):
        raise UsageError(f"{output} names a folder, but standard input needs a file's name, or -")
    return Task(PIPE, _output_file(output))


def _output_file(output: str) -> Path:
    if suffix_of(Path(output).name) not in WRITTEN_SUFFIXES:
        raise UsageError(f"{output}: the extension must be one of {' '.join(WRITTEN_SUFFIXES)}")
    return Path(output)


def _output_stems(
    sources: list[Source], folder: Path | None, tag: str, keeps_format: bool
) -> dict[Source, Path]:
    """If stems clash, a format without `keeps_stem` keeps its extension, as in `a.heic.png`."""
    spelled = Spellings()
    ending = "" if folder else tag
    places = {source: folder / source.name if folder else source.path for source in sources}
    stems = {source: _stem(place, ending) for source, place in places.items()}
    claims = Counter(spelled(stem) for stem in stems.values())
    for source, place in places.items():
        in_place = folder is not None and location(place) == location(source.path)
        if keeps_format and suffix_of(source.path.name) in WRITTEN_SUFFIXES:
            continue
        if _keeps_extension(source.path, in_place or claims[spelled(stems[source])] > 1):
            name = place.name
            while claims[key := spelled(place.with_name(name + ending))]:
                name += "_"
            claims[key] += 1
            stems[source] = place.with_name(name + ending)
    return stems


def _keeps_extension(path: Path, shared: bool) -> bool:
    named = format_named(path.name)
    if named is None or named.keeps_stem:
        return False
    # Earlier versions wrote a JPEG that is misnamed a.heic to a.heic.png, and that name stays.
    return shared or bool((held := format_of_file(path)) and held.keeps_stem)


def _output_folder(inputs: Sequence[Path], output: str | None) -> Path | None:
    """OUTPUT, if it names a folder."""
    if output is None:
        return None
    path = Path(output)
    many = are_many(inputs)
    marked = output.endswith(("/", os.sep))
    if names_a_store(path) and (is_store(path) or not (marked or is_folder(path))):
        return None
    if not many and is_store(inputs[0]) and names_a_store(path):
        return None
    if is_store(path):
        raise UsageError(f"{path} is a Zarr store, so other results cannot go into it")
    if is_folder(path):
        return path
    names_a_file = format_named(path.name) and path.suffix.lower() not in _ALSO_WORDS
    if not marked and (names_a_file or (path.suffix and not many)):
        return None
    if os.path.lexists(path):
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
    outputs |= {location(source.path) + tag for source in sources}
    return [source for source in sources if location(_stem(source.path)) not in outputs]


def _refuse_clashes(writings: Sequence[tuple[Task, Job]], guard: Guard) -> None:
    spelled, spelled_stem = Spellings(), Spellings()
    by_stem = defaultdict(list)
    for task, job in writings:
        by_stem[spelled_stem(task.output if task.needs_suffix else _stem(task.output))].append(
            (task, job)
        )
    writers: dict[str, Path] = {}
    for group in by_stem.values():
        first = group[0][0]
        if len(group) == 1 and first.needs_suffix and not guard.may_concern(first.output):
            continue  # safe with any extension, so its header need not be read
        for task, job in group:
            if (output := output_of(task, job)) is None:
                continue  # it will fail in its turn, and write nothing
            guard.check(output, f"the result of {task.input}")
            place = spelled(output)
            if writers.get(place) == task.input:
                raise UsageError(f"the result and --removed would both be written to {output}")
            if place in writers:
                raise UsageError(
                    f"{writers[place]} and {task.input} would both be written to {output}"
                )
            writers[place] = task.input
