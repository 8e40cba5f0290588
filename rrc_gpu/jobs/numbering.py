"""Finds the files that `--sequence` takes as one stack."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

from ..io.formats import format_named, suffix_of
from . import UsageError
from .tasks import Task

_NUMBER = re.compile(r"[0-9]+")


def sequences(tasks: Sequence[Task]) -> list[list[Task]]:
    """The files of a folder whose names differ only in a number, in its order, and the rest alone.

    DICOM files say themselves which belong together.
    """
    groups: defaultdict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        row, path = format_named(task.input.name), task.input
        is_plain = row is not None and row.name not in ("dicom", "zarr")
        groups[(path.parent, row, *_NUMBER.split(_stem(task))) if is_plain else task].append(task)
    found = [sorted(group, key=_numbers) for group in groups.values()]
    for group in found:
        _refuse_doubts(group)
    if all(len(group) == 1 for group in found):
        raise UsageError("--sequence needs files whose names differ only in a number")
    return found


def _stem(task: Task) -> str:
    return task.input.name[: len(task.input.name) - len(suffix_of(task.input.name))]


def _numbers(task: Task) -> tuple[int, ...]:
    return tuple(map(int, _NUMBER.findall(_stem(task))))


def _refuse_doubts(group: list[Task]) -> None:
    first, last = group[0].input, group[-1].input.name
    numbers = list(map(_numbers, group))
    if sum(len(set(column)) > 1 for column in zip(*numbers, strict=True)) > 1:
        raise UsageError(
            f"--sequence: from {first} to {last}, more than one number varies; "
            "name the files of one stack, with a pattern such as *_c1.tif"
        )
    if len(set(numbers)) < len(numbers):
        raise UsageError(f"--sequence: from {first} to {last}, two files have the same number")
