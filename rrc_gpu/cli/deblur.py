"""Undo a known blur, and remove the noise."""

import argparse
import re
from pathlib import Path

from ..errors import ImageFileError
from ..jobs import UsageError
from . import batch, messages, options

EXAMPLES = """
rrc-gpu deblur noisy.png --psf 1.5               # a Gaussian of that sigma
rrc-gpu deblur noisy.png --psf 1.5 --strength 2  # softer, with less ringing
rrc-gpu deblur cells.ome.tif --psf widefield     # from the file's optics
"""


def _psf(text: str) -> list[float] | str | Path:
    if (
        re.match(r"\s*(widefield|confocal)\s*(:|$)", text, re.IGNORECASE)
        and not Path(text).is_file()
    ):
        return text
    try:
        widths = [float(part) for part in text.split(",")]
    except ValueError:
        return options.path(text)
    if re.fullmatch(r"\d+,\d+", text) and widths[1] > 2 * widths[0]:
        meant = text.replace(",", ".")
        messages.warn(f"--psf {text} is one width down and one across; {meant} has a point")
    return widths * 2 if len(widths) == 1 else widths


def _voxel_size(text: str) -> list[float]:
    steps = [options.amount(part) for part in text.split(",")]
    if len(steps) > 3 or not all(steps):
        raise argparse.ArgumentTypeError(f"must be Z,Y,X or Y,X, each above 0, not {text!r}")
    return steps * 2 if len(steps) == 1 else steps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "deblurred")
    parser.add_argument(
        "--psf",
        type=_psf,
        required=True,
        action="append",
        metavar="P",
        help="the blur: a Gaussian's standard deviation in pixels, one for each axis with depth "
        "first as in 2,1,1, an image file of the kernel, a bead or a star, or optics as in "
        "widefield:na=1.4,wavelength=520,index=1.515, which an OME file may state itself. "
        "confocal: also takes excitation and pinhole. Give it once, or once for each channel",
    )
    parser.add_argument(
        "--voxel-size",
        type=_voxel_size,
        metavar="Z,Y,X",
        help="in micrometres; Y,X takes each frame by itself (default: from the file)",
    )
    options.add_sigma(parser)
    options.add_rgb(parser)
    options.add_recipe(parser, paper=False)
    options.add_dtype(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..api.stored_blur import stored_blur

    try:
        blur = stored_blur(arguments.psf, arguments.max_pixels)
    except ImageFileError:
        raise
    except ValueError as error:
        raise UsageError(f"--{error}") from None
    names = "sigma", "preset", "strength", "dtype", "rgb", "voxel_size"
    settings = {name: getattr(arguments, name) for name in names}
    return batch.run(arguments, settings | {"psf": blur})
