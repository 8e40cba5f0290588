"""Print the noise found in each image, and a JPEG's quality."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import ImageFileError
from ..jobs import UsageError
from . import messages, options

if TYPE_CHECKING:
    from ..io.page_model import Frame

EXAMPLES = """
rrc-gpu estimate noisy.png photo.jpg       # print what is found in each
rrc-gpu estimate noisy.png -o noise.json   # store it, for denoise --noise
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_inputs(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=options.path,
        metavar="FILE.json",
        help="store one input's noise model, for --noise",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing model")
    parser.add_argument("--json", action="store_true", help="print one JSON line per file")
    options.add_rgb(parser)
    options.add_max_pixels(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.inputs import find_inputs

    options.check_stdin(arguments.inputs)
    inputs = find_inputs(arguments.inputs)
    sources, problems = inputs.sources, inputs.problems
    if arguments.output is not None:
        _check_output(arguments.output, [source.path for source in sources], arguments.overwrite)
    for problem in problems:
        _report(_blank_line(problem.path), problem, arguments.json)
    failed = bool(problems)
    for source in sources:
        line, fault = _blank_line(source.path), None
        try:
            _measure(source.path, arguments, line)
        except ImageFileError as error:
            fault, failed = error, True
        _report(line, fault, arguments.json)
    for warning in filter(None, [*inputs.warnings(), inputs.left()]):
        messages.warn(warning)
    return int(failed)


def _check_output(output: Path, inputs: list[Path], overwrite: bool) -> None:
    if output.suffix.lower() != ".json":
        raise UsageError(f"{output}: a noise model is JSON, so its name must end in .json")
    if len(inputs) > 1:
        raise UsageError(f"{output} holds one file's noise model, but {len(inputs)} were given")
    options.check_output(output, inputs, overwrite)


def _blank_line(path: Path | str) -> dict[str, Any]:
    from ..jobs.tasks import LINE_FORMAT

    head = {"format": LINE_FORMAT, "command": "estimate", "input": str(path), "status": "done"}
    empty = dict.fromkeys(("output", "noise", "compression", "per_frame", "error"))
    return {**head, **empty, "warnings": []}


def _report(line: dict[str, Any], fault: ImageFileError | None, as_json: bool) -> None:
    for warning in line["warnings"]:
        messages.warn(f"{line['input']}: {warning}")
    if fault is not None:
        messages.error(fault)
        line |= {"status": "failed", "error": fault.cause}
    if as_json:
        messages.say(json.dumps(line))


def _measure(path: Path, arguments: argparse.Namespace, line: dict[str, Any]) -> None:
    """Fill in the `--json` line, or print one for each frame and one for a whole stack."""
    from ..api.estimation import estimate_noise
    from ..api.files import NoisePool
    from ..api.stored_noise import write_noise
    from ..jobs.piping import open_input
    from ..layout.pages import Stacking

    output, say = arguments.output, (lambda _: None) if arguments.json else messages.say
    with open_input(path, arguments.max_pixels) as image:
        line["warnings"] += image.notes
        pool, several = NoisePool(image, arguments.rgb), image.frame_count > 1 or image.is_stream
        if (obstacle := pool.obstacle()) and output:
            raise ImageFileError(path, obstacle)
        pools = not obstacle and bool(output or arguments.json or Stacking(image).length > 1)
        found: list[dict[str, Any] | None] = []
        model, pictures = None, 0
        lists_frames = arguments.json and not image.is_stream  # a list would grow without end
        for number, frame in enumerate(image.frames()):
            pictures, plane = number // len(image.planes) + 1, number % len(image.planes)
            label = f"{path}, frame {pictures}" if several else str(path)
            if len(image.planes) > 1:
                label += f", {image.planes[plane]}"
            if pools and several:
                pool.add(frame)
                if (output or arguments.json) and not lists_frames:
                    continue
            if frame.bilevel:
                found.append(None)
                say(f"{label}: black and white only, so there is no noise to measure")
                continue
            model = estimate_noise(frame.picture(), channel_axis=frame.channel_axis, rgb=pool.rgb)
            if arguments.json:
                found.append(dict(model.as_dict()))
            compression, words = _compression(frame, arguments.max_pixels)
            line["compression"] = line["compression"] or compression
            say(f"{label}: {model}{words}")
        if not pictures:
            if output:
                raise ImageFileError(path, "it has no noise to measure")
            say(f"{path}: no frames")
        elif pools and several:
            model = pool.model()
            say(f"{path}, {pictures} frames: {model}")
    line["per_frame"] = found if several and lists_frames else None
    if pools and model is not None:
        line["noise"] = model.as_dict()
        if output:
            write_noise(output, model, arguments.overwrite)
            line["output"] = str(output)


def _compression(frame: "Frame", max_pixels: int | None) -> tuple[dict[str, Any] | None, str]:
    from ..jpeg.files import examine_file

    if frame.jpeg is None:
        return None, ""
    try:
        found = examine_file(frame.jpeg, max_pixels)
    except ImageFileError as error:  # a lossless JPEG has noise, but no quality
        return None, f"; no JPEG quality ({error.cause})"
    return found.as_dict(), f"; {found}"
