"""Reads the text tables beside this module, which hold the fitted constants.

A recipe is a title, `[name] field=value ...`, then a header of `Pass`'s fields and a line for each
pass. Fields that are not named keep their defaults.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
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


class _OnDemand(Mapping[str, R]):
    """Each value is made when it is first asked for. Checking all recipes would slow the start."""

    def __init__(self, sources: dict[str, Any], make: Callable[[Any], R]) -> None:
        self._sources, self._made = sources, cache(lambda key: make(sources[key]))

    def __getitem__(self, key: str) -> R:
        return self._made(key)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


def _blocks(name: str) -> dict[str, str]:
    blocks = table_path(name).read_text("utf-8").split("\n\n")[1:]
    return dict(block[1:].split("]", 1) for block in blocks)


def _recipe(make: Callable[..., R], block: str) -> R:
    settings, *lines = block.splitlines()
    pairs = (setting.split("=") for setting in settings.split())
    passes = tuple(Pass(**record) for record in read_records(lines))
    return make(passes, **{field: _value(value) for field, value in pairs})


def read_recipes(name: str, make: Callable[..., R]) -> Mapping[str, R]:
    return _OnDemand(_blocks(name), partial(_recipe, make))


def read_rows(name: str) -> Mapping[str, dict[int, Recipe]]:
    """By preset, and by the σ that each was fitted at, from titles such as `[fast 25]`."""
    rows: dict[str, dict[int, str]] = {}
    for key, block in _blocks(name).items():
        preset, sigma = key.split()
        rows.setdefault(preset, {})[int(sigma)] = block
    return _OnDemand(rows, lambda own: {sigma: _recipe(Recipe, b) for sigma, b in own.items()})


def _value(word: str) -> Any:
    return int(word) if word.isdigit() else word if word.isalpha() else float(word)
