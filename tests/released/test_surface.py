"""Every released name, argument and flag is still there. Additions are allowed."""

import ast
from functools import cache
from pathlib import Path

import pytest

import rrc_gpu
from tests.released.releases import RELEASES, stored, stored_cases
from tests.released.surface import describe_command, describe_name
from tests.support import ROOT

SURFACES = {release: stored("surface", release) for release in RELEASES}


def assert_accepts_released_calls(today, released):
    assert [each for each in today if each in released] == released
    positional = [each for each in released if "POSITIONAL" in each]
    assert today[: len(positional)] == positional
    added = set(today) - set(released)
    assert [each for each in added if " = " not in each and "VAR_" not in each] == []


@pytest.mark.parametrize(("release", "name"), stored_cases("surface", "names"))
def test_name_is_as_released(release, name):
    assert name in rrc_gpu.__all__
    today, released = describe_name(name), dict(SURFACES[release]["names"][name])
    for member, parameters in released.pop("signatures", {}).items():
        assert_accepts_released_calls(today["signatures"][member], parameters)
    for aspect, names in released.items():
        assert set(names) <= set(today[aspect]), aspect


@pytest.mark.parametrize(("release", "command"), stored_cases("surface", "commands"))
def test_command_is_as_released(release, command):
    today = describe_command(command)
    for flag, released in SURFACES[release]["commands"][command].items():
        action = today.pop(flag)
        kept = [choice for choice in released["choices"] if choice in action["choices"]]
        assert {**action, "choices": kept} == released, flag
    assert [flag for flag, action in today.items() if action["required"]] == []


@cache
def package_constants():
    return {
        node.value
        for path in Path(rrc_gpu.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant)
    }


@pytest.mark.parametrize(("release", "variable"), stored_cases("surface", "variables"))
def test_package_still_names_variable_and_its_values(release, variable):
    # Only a GPU run reads it, so its effect is left to the tests of the CUDA back end.
    assert {variable, *SURFACES[release]["variables"][variable]} <= package_constants()


@pytest.mark.parametrize("variable", SURFACES[RELEASES[-1]]["container_variables"])
def test_container_still_reads_variable(variable):
    assert "${" + variable + ":" in (ROOT / "docker" / "entrypoint.sh").read_text()
