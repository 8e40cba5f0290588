"""Denoise one image into an HTML page of pictures and plots."""

import argparse
import sys
from pathlib import Path

from .. import __version__
from ..errors import ImageFileError
from ..jobs import UsageError
from . import messages, options
from .compare import add_peak

EXAMPLES = """
rrc-gpu inspect noisy.png                         # write noisy.inspect.html
rrc-gpu inspect noisy.png -o report.html          # name the page
rrc-gpu inspect noisy.png --reference clean.png   # also score the result
"""


def _point(text: str) -> tuple[int, int]:
    x, _, y = text.partition(",")
    if not (x.strip().isdecimal() and y.strip().isdecimal()):
        raise argparse.ArgumentTypeError(f"must be two whole numbers, as in 320,240, not {text!r}")
    return int(y), int(x)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=options.path, metavar="INPUT", help="a noisy image")
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        metavar="REPORT",
        help="the page to write (default: NAME.inspect.html beside the input)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing page")
    parser.add_argument(
        "--reference", type=options.path, metavar="CLEAN", help="the same image without noise"
    )
    add_peak(parser)
    parser.add_argument(
        "--at",
        type=_point,
        metavar="X,Y",
        help="the pixel whose group to show, and the middle of what is shown of a large image",
    )
    parser.add_argument(
        "--frame", type=options.count, default=1, metavar="N", help="of a stack (default: 1)"
    )
    options.add_denoising(parser)
    options.add_backend(parser)
    options.add_max_pixels(parser)
    options.add_quiet(parser)


def _output(arguments: argparse.Namespace) -> Path:
    """Where the page goes. This is settled before the work, and is never an input."""
    from ..io.sniffing import is_store

    source, output = arguments.input, arguments.output or arguments.input.parent
    if source.is_dir() and not is_store(source):
        raise ImageFileError(source, "is a folder, and inspect takes one image")
    if arguments.output is None or output.is_dir():
        output /= f"{source.stem}.inspect.html"
    if output.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{output}: the report is a web page, so its name must end in .html")
    inputs = filter(None, (source, arguments.reference, options.path(arguments.noise)))
    options.check_output(output, inputs, arguments.overwrite)
    return output


def run(arguments: argparse.Namespace) -> int:
    from ..analysis.inspection import Inquiry, inspect
    from ..analysis.page import render
    from ..io.atomic import atomic_write
    from ..io.faults import blame
    from ..jobs.threads import collecting_warnings

    try:
        output = _output(arguments)
    except OSError as error:
        raise ImageFileError(error.filename, error.strerror or "cannot be reached") from None
    inquiry = Inquiry(
        arguments.input,
        options.denoising_settings(arguments),
        arguments.reference,
        arguments.frame - 1,
        arguments.at,
        arguments.peak,
        arguments.backend,
        arguments.workers,
        arguments.max_pixels,
    )
    notes: list[str] = []
    with messages.noting_compilation(arguments.quiet), collecting_warnings(notes):
        if sys.stderr.isatty() and not arguments.quiet:
            from .bar import Bar

            with Bar("{remaining} left") as bar:
                inspection = inspect(inquiry, bar.show)
        else:
            inspection = inspect(inquiry)
    for note in (*inspection.notes, *notes):
        messages.warn(f"{arguments.input}: {note}")
    # Names without their folders: the page is made to be passed on.
    reference = arguments.reference and messages.printable(arguments.reference.name)
    page = render(inspection, messages.printable(arguments.input.name), reference, __version__)
    with blame(output):
        output.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(output, overwrite=arguments.overwrite) as file:
        file.write(page.encode())
    if not arguments.quiet:
        messages.note(f"{arguments.input} -> {output}: {inspection.model}")
    return 0
