"""The installed package's public names and flags, as plain data."""

import argparse
import dataclasses
import inspect
from contextlib import suppress
from unittest import mock

import rrc_gpu
from tests.released.command import call_script

# Each table holds the environment variables that each release added, with their values.
VARIABLES = {
    "0ebdd0d": {"RRC_GPU_SOLVER": ["fused", "eigh", "svd"]},
    "f3bcc89": {"CUDA_VISIBLE_DEVICES": []},
}
CONTAINER_VARIABLES = {"f3bcc89": {"RRC_GPU_CACHE": [], "CUPY_CACHE_DIR": []}}


def _parameters(function):
    return [
        f"{each.name}: {each.kind.name}"
        + ("" if each.default is each.empty else f" = {each.default!r}")
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def _public(names):
    return [name for name in names if not name.startswith("_")]


def describe_name(name):
    value = getattr(rrc_gpu, name)
    if not inspect.isclass(value):
        return {"signatures": {name: _parameters(value)}}
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__[1:]]}
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    fields = _public(field.name for field in fields)
    members = {member: getattr(value, member) for member in _public(dir(value))}
    # A class with no public field is made only by the package.
    callables = {name: value} if fields else {}
    callables |= {key: member for key, member in members.items() if callable(member)}
    return {
        "fields": fields,
        "members": sorted({*fields, *members}),
        "signatures": {key: _parameters(member) for key, member in callables.items()},
    }


def describe_command(command):
    """Read from the parser that answers `--help`, whose text leaves some defaults out."""
    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as print_help,
        suppress(SystemExit),
    ):
        call_script(*command.split(), "--help")
    actions = print_help.call_args.args[0]._actions
    positionals = [action for action in actions if not action.option_strings]
    named = {flag: action for action in actions for flag in action.option_strings}
    named |= {f"positional {i}": action for i, action in enumerate(positionals)}
    return {
        name: {
            "nargs": action.nargs,
            "required": action.required,
            "default": repr(action.default),
            "choices": list(action.choices or ()),
        }
        for name, action in named.items()
    }
