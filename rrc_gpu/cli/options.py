"""Flags and value parsers that several commands share."""

import argparse
import math
from pathlib import Path


def path(text: str) -> Path:
    # Path("") is the current folder, so an unset shell variable would take in all of it.
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text)


def amount(text: str) -> float:
    """A finite number that is not negative."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number, 0 or more, not {text!r}")
    return value


def count(text: str) -> int:
    """A whole number from 1 up. It may be written as 2e9."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(value)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """`arguments.inputs`, for `jobs.inputs.find_inputs`."""
    parser.add_argument(
        "inputs", nargs="+", type=path, metavar="INPUT", help="an image file, or a folder of them"
    )


def add_max_pixels(parser: argparse.ArgumentParser) -> None:
    """`arguments.max_pixels`, which is None for the readers' own limit."""
    parser.add_argument(
        "--max-pixels",
        type=count,
        metavar="N",
        help="raise the limit on the pixels in one frame, as in 2e9",
    )
