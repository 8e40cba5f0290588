"""Print the PSNR and SSIM of two images."""

import argparse
import json
import math

from . import messages, options

EXAMPLES = """
rrc-gpu compare clean.png noisy.png          # higher scores mean more alike
rrc-gpu compare clean.png noisy.png --json   # the same, for a script
"""
FORMAT_VERSION = 1


def _peak(text: str) -> float:
    if not (value := options.amount(text)):
        raise argparse.ArgumentTypeError("must be above 0")
    return value


def add_peak(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--peak",
        type=_peak,
        metavar="P",
        help="the value of white in both files (default: from the bit depth, or 1 for 0–1 floats)",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("first", type=options.path, metavar="A", help="an image file")
    parser.add_argument("second", type=options.path, metavar="B", help="another of the same size")
    add_peak(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    options.add_max_pixels(parser)


def run(arguments: argparse.Namespace) -> int:
    from ..analysis.comparing import compare_files, find_peaks
    from ..analysis.metrics import SSIM_WINDOW

    files = arguments.first, arguments.second
    given = arguments.peak
    peaks = (given, given) if given else find_peaks(*files, arguments.max_pixels)
    result = compare_files(*files, peaks, arguments.max_pixels)
    if result.skipped:
        messages.warn(f"{result.skipped} NaN or infinite values were left out")
    if not result.windows:
        messages.warn(f"SSIM needs {SSIM_WINDOW}×{SSIM_WINDOW} finite pixels")
    if arguments.json:
        record = {
            "version": FORMAT_VERSION,
            "files": [str(path) for path in files],
            "psnr": result.psnr if math.isfinite(result.psnr) else None,
            "ssim": result.ssim if result.windows else None,
            "peaks": list(peaks),
        }
        messages.say(json.dumps(record))
    else:
        whites = " and ".join(f"{peak:.10g}" for peak in dict.fromkeys(peaks))
        messages.say(f"PSNR {result.psnr:.2f} dB  SSIM {result.ssim:.4f}  (peak {whites})")
    return 0
