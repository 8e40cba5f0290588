"""`--completion SHELL`, which prints a script that makes Tab complete commands and flags."""

import argparse
from typing import Any

from . import options


def add_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--completion",
        action=_PrintScript,
        type=str.lower,
        choices=("bash", "zsh", "fish"),
        help="print this shell's script for Tab completion, and exit",
    )


class _PrintScript(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, _: Any, shell: Any, *__: Any) -> None:
        import shtab

        _mark_paths(parser, shtab.FILE)
        print(shtab.complete(parser, shell), flush=True)
        parser.exit()


def _mark_paths(parser: argparse.ArgumentParser, completer: object) -> None:
    for action in parser._actions:
        if action.type in (options.path, options.output):
            vars(action)["complete"] = completer
        elif isinstance(action.choices, dict):
            for command in action.choices.values():
                _mark_paths(command, completer)
