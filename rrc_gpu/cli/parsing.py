"""The parser of the whole command line. A wrong call gets one line, with the likely remedy."""

import argparse
import os
import sys
import textwrap
from collections.abc import Iterable, Sequence
from importlib import import_module
from itertools import takewhile
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..jobs import UsageError
from . import completion, hints, messages

_COMMANDS = ("restore", "denoise", "deblock", "deblur", "estimate", "compare", "inspect", "doctor")
_EXAMPLES = """
rrc-gpu denoise noisy.png -o clean.png  # measure the noise and remove it
rrc-gpu deblock photo.jpg               # write photo.deblocked.png
rrc-gpu restore photos -o restored      # give each photograph what it needs
rrc-gpu denoise --help                  # list one command's flags
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, examples: str, **settings: Any) -> None:
        super().__init__(
            # An abbreviation that works today would break when a flag is added.
            allow_abbrev=False,
            epilog="examples:" + textwrap.indent(examples, "  "),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )

    @property
    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def format_help(self) -> str:
        return messages.encodable(super().format_help(), sys.stdout)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        messages.say(f"rrc-gpu {__version__}")
        parser.exit()


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The flags' values, the command's function as `run`, and the `words` themselves."""
    program, commands = _parsers([name for name in words[:1] if name in _COMMANDS] or _COMMANDS)
    if not words or words[0].partition("=")[0] not in (*commands, *program.flags, "--"):
        _refuse_first_word(program, words)
    if words[0] in commands:
        _refuse_single_dashes(commands[words[0]], words)
    arguments, extras = program.parse_known_args(words, argparse.Namespace(words=words))
    if extras:
        _refuse_unrecognised(_parsers()[1], arguments, extras)
    return arguments


def _parsers(names: Sequence[str] = _COMMANDS) -> tuple[_Parser, dict[str, _Parser]]:
    program = _Parser(
        _EXAMPLES,
        prog="rrc-gpu",
        description="Remove noise, JPEG artefacts and blur from images, with no training.",
    )
    program.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    completion.add_flag(program)
    commands = program.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"{__package__}.{name}")
        about = module.__doc__ or name
        command = commands.add_parser(
            name, help=about.splitlines()[0], description=about, examples=module.EXAMPLES
        )
        module.add_arguments(command)
        command.set_defaults(command=name, run=module.run)
    return program, commands.choices


def _refuse_first_word(program: _Parser, words: Sequence[str]) -> NoReturn:
    listed = ", ".join(_COMMANDS)
    if not words:
        program.error(f"name a command: {listed}")
    word = words[0]
    if word.startswith("-") and (named := [each for each in words if each in _COMMANDS]):
        program.error(f"the command comes first: put {word} after {named[0]}")
    if guess := _nearest(word, [*_COMMANDS, *program.flags]):
        program.error(f"{word} is not a command; did you mean {guess}?")
    if os.path.lexists(word):
        raise UsageError(hints.with_command("the command is missing", ["denoise", *words]))
    program.error(f"{word or repr(word)} is not a command; the commands are {listed}")


def _refuse_single_dashes(command: _Parser, words: Sequence[str]) -> None:
    """argparse would read `-overwrite` as `-o verwrite`."""
    for word in takewhile(lambda word: word != "--", words):
        if word.startswith("-") and (flag := "-" + word.partition("=")[0]) in command.flags:
            command.error(f"{flag} needs two dashes")


def _refuse_unrecognised(
    commands: dict[str, _Parser], arguments: argparse.Namespace, extras: list[str]
) -> NoReturn:
    name, extra = arguments.command, next((each for each in extras if each != "--"), "--")
    command = commands[name]
    if flags := [word.partition("=")[0] for word in extras if word.strip("-") and word[0] == "-"]:
        unknown = f"{name} has no flag {flags[0]}"
        if owners := [other for other, each in commands.items() if flags[0] in each.flags]:
            command.error(f"{unknown}, which is for {', '.join(owners)}")
        guess = len(flags[0]) > 2 and _nearest(flags[0], command.flags)  # a letter says too little
        command.error(f"{unknown}; did you mean {guess}?" if guess else unknown)
    is_new_file = len(extras) == 1 and Path(extra).suffix[1:2].isalpha()
    is_new_file = is_new_file and not os.path.lexists(extra)
    if is_new_file and "-o" in command.flags and arguments.output is None:
        raise UsageError(hints.with_output(f"{extra} does not exist", arguments.words, extra))
    advice = ": name the inputs side by side" if "inputs" in arguments else ""
    command.error(f"{extra or repr(extra)} was not expected here{advice}")


def _nearest(word: str, known: Iterable[str]) -> str | None:
    """What `word` begins, or else resembles, whatever its case and dashes."""
    from difflib import get_close_matches

    bare, names = word.lstrip("-").lower(), {each.lstrip("-"): each for each in known}
    begun = [name for name in names if bare and name.startswith(bare)]
    found = begun if len(begun) == 1 else get_close_matches(bare, names, 1, 0.7)
    return names[found[0]] if found else None
