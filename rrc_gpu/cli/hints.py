"""Spots calls that were probably meant otherwise, and spells out the command to run instead."""

import argparse
import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..jobs import PIPE, UsageError
from . import messages

if TYPE_CHECKING:
    from ..jobs.tasks import Outcome

_HEAVY_JPEG_QUALITY = 50  # and below; cameras and most programs save at 75 or more


def with_command(advice: str, words: Sequence[str]) -> str:
    """`advice`, and then the command, unless it could not be pasted as it is printed."""
    line = shlex.join(words)
    if os.name == "nt":  # cmd and PowerShell share double quotes, but expand some marks in them
        if re.search(r'["%$`!“”„]|\\$', "\n".join(words), re.MULTILINE):
            return advice
        line = " ".join(
            each if re.fullmatch(r"[\w./\\:-]+", each) else f'"{each}"' for each in words
        )
    return f"{advice}; try: rrc-gpu {line}" if messages.printable(line) == line else advice


def with_output(fact: str, words: Sequence[str], word: str) -> str:
    """`fact`, and the call `words` with `word` moved behind `-o`."""
    places = [place for place, each in enumerate(words) if place and each == word]
    # The same word may be a flag's value as well.
    place = max(places, key=lambda place: (not words[place - 1].startswith("--"), place))
    rest = [*words[:place], *words[place + 1 :]]
    end = rest.index("--") if "--" in rest[:place] else place
    mended = [*rest[:end], "-o", _unlike_a_flag(word), *rest[end:]]
    return with_command(f"{fact}, and an output needs -o before it", mended)


def check_forgotten_output(arguments: argparse.Namespace) -> None:
    """For `IN OUT`. It only warns, since one missing input must not stop a script's others."""
    *others, last = arguments.inputs
    if arguments.output is not None or not others:
        return
    if not all(path == PIPE or os.path.lexists(path) for path in others):
        return
    word = next(each for each in reversed(arguments.words) if _spells(each, last))
    if last != PIPE and os.path.lexists(last):
        if fact := _sign_of_an_output(last, others):
            messages.warn(with_output(f"{word} {fact}", arguments.words, word))
    elif _could_be_output(word, others):
        fact = "- goes with no other input" if last == PIPE else f"{word} does not exist"
        advice = with_output(fact, arguments.words, word)
        if PIPE in arguments.inputs:
            raise UsageError(advice)
        messages.warn(advice)


def deblocking_hint(outcome: "Outcome") -> str | None:
    """For a file that was denoised."""
    quality, name = outcome.jpeg_quality, str(outcome.task.input)
    if outcome.status != "done" or quality is None or quality > _HEAVY_JPEG_QUALITY:
        return None
    advice = (
        f"{name} is a heavily compressed JPEG (quality {quality}), "
        "so unless it is grainy, deblock suits it better"
    )
    return with_command(advice, ["deblock", _unlike_a_flag(name)])


def rician_hint(outcome: "Outcome") -> str | None:
    if outcome.status != "done" or not outcome.may_be_magnitudes:
        return None
    return f"if {outcome.task.input} is magnitude MRI, --noise rician also undoes the noise's bias"


def _spells(word: str, path: Path) -> bool:
    return bool(word) and Path(word).absolute() == path.absolute()


def _unlike_a_flag(name: str) -> str:
    return f"./{name}" if name.startswith("-") and name != str(PIPE) else name


def _could_be_output(word: str, inputs: Sequence[Path]) -> bool:
    from ..io.formats import WRITTEN_SUFFIXES, suffix_of
    from ..jobs.inputs import are_many

    if "*" in word or "?" in word:  # a pattern that matched nothing
        return False
    if word == str(PIPE) or suffix_of(Path(word).name) in WRITTEN_SUFFIXES:
        return not are_many(inputs)
    return PIPE not in inputs and (word.endswith(("/", os.sep)) or not Path(word).suffix)


def _sign_of_an_output(last: Path, others: Sequence[Path]) -> str | None:
    from ..jobs.inputs import OUTPUT_TAGS, location
    from ..jobs.records import records_of

    try:
        if last.is_dir():
            return None if any(last.iterdir()) else "is an empty folder"
        if len(others) > 1 or any(tag in last.name for tag in OUTPUT_TAGS):
            return None  # `*.png` names earlier outputs too
        if last.is_file() and not last.stat().st_size:
            return "is an empty file"
    except OSError:
        return None
    origins = (location(last.parent / record.input) for record in records_of(last))
    if location(others[0]) in origins:
        return f"was made from {others[0]}, but is taken as a second input"
    return None
