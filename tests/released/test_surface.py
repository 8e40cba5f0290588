"""Every released name, argument and flag is still there. Additions are allowed."""

import ast
from pathlib import Path

import pytest

import rrc_gpu
from tests.released.cases import stored
from tests.released.surface import describe_command, describe_name

SURFACE = stored("surface")


def assert_accepts_released_calls(today, released):
    assert [each for each in today if each in released] == released
    positional = [each for each in released if "POSITIONAL" in each]
    assert today[: len(positional)] == positional
    added = set(today) - set(released)
    assert [each for each in added if " = " not in each and "VAR_" not in each] == []


@pytest.mark.parametrize("name", SURFACE["names"])
def test_name_is_as_released(name):
    assert name in rrc_gpu.__all__
    today, released = describe_name(name), dict(SURFACE["names"][name])
    for member, parameters in released.pop("signatures", {}).items():
        assert_accepts_released_calls(today["signatures"][member], parameters)
    for aspect, names in released.items():
        assert set(names) <= set(today[aspect]), aspect


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_command_is_as_released(command):
    today = describe_command(command)
    for flag, released in SURFACE["commands"][command].items():
        action = today.pop(flag)
        kept = [choice for choice in released["choices"] if choice in action["choices"]]
        assert {**action, "choices": kept} == released, flag
    assert [flag for flag, action in today.items() if action["required"]] == []


@pytest.mark.parametrize("variable", SURFACE["variables"])
def test_package_still_names_variable_and_its_values(variable):
    # Only a GPU run reads it, so its effect is left to the tests of the CUDA back end.
    constants = {
        node.value
        for path in Path(rrc_gpu.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant)
    }
    assert {variable, *SURFACE["variables"][variable]} <= constants
