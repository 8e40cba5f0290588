"""Do what each photograph needs: deblock, denoise, both or nothing."""

import argparse

from . import batch, options

EXAMPLES = """
rrc-gpu restore photo.jpg                     # write photo.restored.png
rrc-gpu restore photos -o restored --resume   # a folder; safe to stop
rrc-gpu restore photos -o out --format same   # JPEGs stay JPEGs
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_files(parser, "restored")
    options.add_recipe(parser, paper=False)
    options.add_chroma(parser)
    options.add_dtype(parser)
    batch.add_job(parser)


def run(arguments: argparse.Namespace) -> int:
    names = "preset", "strength", "chroma", "dtype"
    return batch.run(arguments, {name: getattr(arguments, name) for name in names})
