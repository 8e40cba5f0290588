"""Flags and value parsers that several commands share."""

import argparse
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import ImageFileError
from ..io import MAX_PIXELS
from ..jobs import PIPE, UsageError


def path(text: str) -> Path:
    # Path("") is the current folder, so an unset shell variable would take in all of it.
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    # Path would drop what tells ./- from the pipe.
    return Path(text).absolute() if Path(text) == PIPE and text != str(PIPE) else Path(text)


def output(text: str) -> str:
    path(text)
    return text  # a Path would lose the slash that marks a folder


def check_output(output: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    from ..jobs.guard import Guard

    for source in (inputs := list(inputs)):
        with suppress(OSError):
            if output.samefile(source):
                raise ImageFileError(output, "is an input, which is never overwritten")
    Guard(inputs).check(output)
    if os.path.lexists(output) and not overwrite:
        raise ImageFileError(output, "exists already (--overwrite replaces it)")


def check_stdin(inputs: list[Path]) -> None:
    if PIPE in inputs and os.isatty(0):
        raise UsageError("- reads standard input, which is a terminal: pipe a file into it")


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def amount(text: str) -> float:
    """A finite number that is not negative."""
    value = _float_or_nan(text)
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number, 0 or more, not {text!r}")
    return value


def share(text: str) -> float:
    value = _float_or_nan(text)
    if not 0 <= value <= 1:
        raise argparse.ArgumentTypeError(f"must be a number from 0 to 1, not {text!r}")
    return value


def count(text: str) -> int:
    """A whole number from 1 up. It may be written as 2e9."""
    value = _float_or_nan(text)
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(value)


def quality(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 100):
        raise argparse.ArgumentTypeError(f"must be a whole number from 1 to 100, not {text!r}")
    return int(text)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """`arguments.inputs`, for `jobs.inputs.find_inputs`."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=path,
        metavar="INPUT",
        help="an image file, a folder of them, or - for standard input",
    )


def add_max_pixels(parser: argparse.ArgumentParser) -> None:
    """`arguments.max_pixels`, which is None for the readers' own limit."""
    parser.add_argument(
        "--max-pixels",
        type=count,
        metavar="N",
        help=f"refuse a frame of more than N pixels (default: {MAX_PIXELS:,})",
    )


def add_quiet(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _sigma(text: str) -> float | list[float]:
    values = [amount(part) for part in text.split(",")]
    return values if len(values) > 1 else values[0]


# The choices are spelled out, as their modules import NumPy. Tests compare them.
def add_recipe(parser: argparse.ArgumentParser, paper: bool = True) -> None:
    parser.add_argument(
        "--preset",
        type=str.lower,
        choices=("draft", "fast", "balanced", "best", *["paper"] * paper),
        default="balanced",
        help="from quickest to cleanest"
        + ", or the paper's own algorithm" * paper
        + " (default: balanced)",
    )
    parser.add_argument(
        "--strength",
        type=amount,
        default=1.0,
        metavar="K",
        help="below 1 keeps more detail, above 1 smooths more (default: 1)",
    )


class _KindsOrFile(tuple[str, ...]):
    """Choices that also admit a file's name, while a misspelt kind still gets the list."""

    def __contains__(self, value: object) -> bool:
        return super().__contains__(value) or any(mark in str(value) for mark in "./\\")


_NOISE_KINDS = ("auto", "white", "correlated", "poisson", "rician")


def _noise(text: str) -> str:
    return text.lower() if text.lower() in _NOISE_KINDS else text  # a file's name keeps its case


def denoising_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """What `add_denoising` parsed, with a stored noise model read."""
    names = ("sigma", "noise", "preset", "strength", "method", "despike", "stack", "grain", "rgb")
    settings = {name: getattr(arguments, name) for name in (*names, "chroma")}
    if arguments.noise not in _NOISE_KINDS:
        from ..api.stored_noise import read_noise

        settings["noise"] = read_noise(Path(arguments.noise))
    if arguments.stack == "joint":
        from ..denoising.plan import stack_obstacle

        if obstacle := stack_obstacle(arguments.preset, arguments.method):
            raise UsageError(f"--stack joint: {obstacle}")
    return settings


def add_sigma(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sigma",
        type=_sigma,
        metavar="S",
        help="the noise's standard deviation in the file's own units: one number, or one per "
        "channel as in 12,9,15 (default: measured)",
    )


def add_rgb(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rgb",
        action=argparse.BooleanOptionalAction,
        help="whether three channels are a colour picture, or stains to keep apart "
        "(default: as the file says, or else the pixels)",
    )


def add_chroma(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--chroma",
        type=amount,
        default=1.0,
        metavar="K",
        help="a further factor on the strength, for colour only: with --strength 0.3 --chroma 3, "
        "grain stays and blotches go (default: 1)",
    )


def add_denoising(parser: argparse.ArgumentParser) -> None:
    add_sigma(parser)
    parser.add_argument(
        "--noise",
        type=_noise,
        choices=_KindsOrFile(_NOISE_KINDS),
        metavar="{" + ",".join(_NOISE_KINDS) + "}|FILE.json",
        default="auto",
        help="the kind of noise, or a model from `estimate -o` "
        "(default: measured, or white with --sigma)",
    )
    parser.add_argument(
        "--despike", action="store_true", help="also replace isolated hot and dead pixels"
    )
    parser.add_argument(
        "--grain",
        type=share,
        default=0.0,
        metavar="G",
        help="put this share of the removed noise back, in luminance only (default: 0)",
    )
    parser.add_argument(
        "--stack",
        type=str.lower,
        choices=("auto", "joint", "frames"),
        default="auto",
        help="restore a film or volume in 3-D and alike channels together, insist on 3-D, or go "
        "frame by frame (default: auto)",
    )
    add_rgb(parser)
    add_recipe(parser)
    add_chroma(parser)
    parser.add_argument(
        "--method",
        type=str.lower,
        choices=("rrc", "wnnm", "nnm"),
        default="rrc",
        help="rrc, or a method that the paper compares it with (default: rrc)",
    )


def add_dtype(parser: argparse.ArgumentParser) -> None:
    whole = [f"{kind}{bits}" for kind in ("uint", "int") for bits in (8, 16, 32, 64)]
    parser.add_argument(
        "--dtype",
        type=str.lower,
        choices=[*whole, "float16", "float32", "float64"],
        metavar="TYPE",
        help="the result's type, such as float32, in the same units (default: the input's)",
    )


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend",
        type=str.lower,
        choices=("auto", "cuda", "cpu", "numpy"),
        default="auto",
        help="where to compute (default: the fastest there is)",
    )
    parser.add_argument(
        "--workers", type=count, metavar="N", help="CPU threads (default: all cores)"
    )
