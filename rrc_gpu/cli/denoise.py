"""Remove noise from images."""

import argparse

from . import batch, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "denoised")
    options.add_denoising(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    return batch.run("denoise", arguments, ("sigma", "noise", "preset", "strength", "method"))
