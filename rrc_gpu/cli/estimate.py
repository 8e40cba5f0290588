"""Print the noise found in each image, and a JPEG's quality."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from ..errors import ImageFileError
from . import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    options.add_max_pixels(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.inputs import find_inputs

    sources, problems = find_inputs(arguments.inputs)
    for problem in problems:
        messages.error(problem)
    failed = bool(problems)
    for source in sources:
        try:
            for line in _findings(source.path, arguments.max_pixels):
                messages.say(line)
        except ImageFileError as error:
            messages.error(error)
            failed = True
    return int(failed)


def _findings(path: Path, max_pixels: int | None) -> Iterator[str]:
    """One line for each frame."""
    from ..api.estimation import estimate_noise
    from ..io.reading import open_image

    with open_image(path, max_pixels=max_pixels) as image:
        for note in image.notes:
            messages.warn(f"{path}: {note}")
        if not image.frame_count:
            yield f"{path}: no frames"
        for number, frame in enumerate(image.frames(), 1):
            label = f"{path}, frame {number}" if image.frame_count > 1 else str(path)
            if frame.bilevel:
                yield f"{label}: black and white only, so there is no noise to measure"
                continue
            line = f"{label}: {estimate_noise(frame.pixels, channel_axis=frame.channel_axis)}"
            if frame.jpeg is not None:
                line += f"; {_compression(frame.jpeg, max_pixels)}"
            yield line


def _compression(jpeg: bytes, max_pixels: int | None) -> str:
    from ..api.deblocking import find_compression

    try:
        return str(find_compression(jpeg, max_pixels=max_pixels))
    except ImageFileError as error:  # a lossless JPEG has noise, but no quality
        return f"no JPEG quality ({error.cause})"
