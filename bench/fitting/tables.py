"""Writes fitted constants in the form that `rrc_gpu.presets.tables` reads."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

from rrc_gpu import Pass
from rrc_gpu.presets.tables import table_path


def add_write_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--write", action="store_true", help="also put the result in the package")


def format_records(records: Sequence[Mapping[str, Any]]) -> str:
    rows = [list(records[0]), *([str(value) for value in record.values()] for record in records)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(" ".join(map(str.rjust, row, widths)) for row in rows)


def format_recipe(key: str, recipe: Any) -> str:
    settings = [(field.name, getattr(recipe, field.name)) for field in fields(recipe)[1:]]
    title = " ".join(f"{name}={value}" for name, value in settings if value is not True)
    columns = [
        field.name
        for field in fields(Pass)
        if field.default is MISSING
        or any(getattr(step, field.name) != field.default for step in recipe.passes)
    ]
    records = [{name: getattr(step, name) for name in columns} for step in recipe.passes]
    return f"[{key}] {title}\n{format_records(records)}"


def publish(table: str, key: str, recipe: Any, score: float, write: bool) -> None:
    """Print a recipe and its PSNR, and with `write` replace the table's recipe of that name."""
    text = format_recipe(key, recipe)
    print(f"# {score:.3f} dB\n{text}\n", flush=True)
    if write:
        blocks = table_path(table).read_text("utf-8").rstrip().split("\n\n")
        blocks = [text if block.startswith(f"[{key}]") else block for block in blocks]
        table_path(table).write_text("\n\n".join(blocks) + "\n", "utf-8")
