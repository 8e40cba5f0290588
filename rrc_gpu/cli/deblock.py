"""Remove JPEG artefacts from images."""

import argparse

from . import batch, options

EXAMPLES = """
rrc-gpu deblock photo.jpg                     # write photo.deblocked.png
rrc-gpu deblock photo.jpg -o clean.png        # name the result
rrc-gpu deblock photos -o restored --resume   # a folder; safe to stop
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "deblocked", stacks=False)
    parser.add_argument(
        "--quality",
        type=options.quality,
        metavar="Q",
        help="the JPEG quality, 1 to 100, that did the damage (default: found from the file)",
    )
    options.add_recipe(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = {name: getattr(arguments, name) for name in ("quality", "preset", "strength")}
    return batch.run(arguments, settings)
