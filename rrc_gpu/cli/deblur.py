"""Undo a known blur, and remove the noise."""

import argparse
import re
from pathlib import Path

from ..jobs import UsageError
from . import batch, messages, options

EXAMPLES = """
rrc-gpu deblur noisy.png --psf 1.5               # a Gaussian of that sigma
rrc-gpu deblur noisy.png --psf 1.5 --strength 2  # softer, with less ringing
"""


def _psf(text: str) -> list[float] | Path:
    try:
        widths = [float(part) for part in text.split(",")]
    except ValueError:
        return options.path(text)
    if re.fullmatch(r"\d+,\d+", text) and widths[1] > 2 * widths[0]:
        meant = text.replace(",", ".")
        messages.warn(f"--psf {text} is one width down and one across; {meant} has a point")
    return widths * 2 if len(widths) == 1 else widths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "deblurred")
    parser.add_argument(
        "--psf",
        type=_psf,
        required=True,
        metavar="P",
        help="the blur: a Gaussian's standard deviation in pixels, one for each axis with depth "
        "first as in 2,1,1, or an image file of the kernel, a bead or a star",
    )
    options.add_sigma(parser)
    options.add_rgb(parser)
    options.add_recipe(parser, paper=False)
    options.add_dtype(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..api.stored_blur import gaussian_blur, read_blur

    if isinstance(psf := arguments.psf, Path):
        blur = read_blur(psf, arguments.max_pixels)
    else:
        try:
            blur = gaussian_blur(psf)
        except ValueError as error:
            raise UsageError(f"--{error}") from None
    settings = {
        name: getattr(arguments, name) for name in ("sigma", "preset", "strength", "dtype", "rgb")
    }
    return batch.run(arguments, settings | {"psf": blur})
