"""Reads the text tables beside this module, which hold the fitted constants.

A recipe is a title, `[name] field=value ...`, then a header of `Pass`'s fields and a line for each
pass. Fields that are not named keep their defaults.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from .recipe import Pass, Recipe

R = TypeVar("R")


def table_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.txt")


def read_records(lines: Iterable[str]) -> list[dict[str, Any]]:
    """The lines under a header, each by the header's names."""
    header, *rows = (line.split() for line in lines if not line.startswith("#"))
    return [dict(zip(header, map(_value, row), strict=True)) for row in rows]


def read_recipes(name: str, make: Callable[..., R]) -> dict[str, R]:
    recipes = {}
    for block in table_path(name).read_text("utf-8").split("\n\n")[1:]:
        title, *lines = block.splitlines()
        key, _, settings = title[1:].partition("]")
        pairs = (setting.split("=") for setting in settings.split())
        passes = tuple(Pass(**record) for record in read_records(lines))
        recipes[key] = make(passes, **{field: _value(value) for field, value in pairs})
    return recipes


def read_rows(name: str) -> dict[str, dict[int, Recipe]]:
    """By preset, and by the σ that each was fitted at, from titles such as `[fast 25]`."""
    rows: dict[str, dict[int, Recipe]] = {}
    for key, recipe in read_recipes(name, Recipe).items():
        preset, sigma = key.split()
        rows.setdefault(preset, {})[int(sigma)] = recipe
    return rows


def _value(word: str) -> Any:
    return int(word) if word.isdigit() else word if word.isalpha() else float(word)
