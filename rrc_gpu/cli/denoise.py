"""Remove noise from images."""

import argparse

from . import batch, hints, options

EXAMPLES = """
rrc-gpu denoise noisy.png                     # write noisy.denoised.png
rrc-gpu denoise noisy.png -o clean.png        # name the result
rrc-gpu denoise noisy.png --strength 0.7      # keep more detail
rrc-gpu denoise noisy.png --sigma 25          # give the noise level
rrc-gpu denoise photos -o restored --resume   # a folder; safe to stop
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "denoised")
    options.add_denoising(parser)
    options.add_dtype(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = options.denoising_settings(arguments) | {"dtype": arguments.dtype}
    makers = [hints.deblocking_hint, *[hints.rician_hint] * (arguments.noise == "auto")]
    return batch.run(arguments, settings, makers)
