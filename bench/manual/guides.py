"""Make the files that the guides in docs/ work on, and the guides' pictures.

The pictures show what the guides' own commands give. The film needs ffmpeg with libx264.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from rrc_gpu.blur.optics import parse_optics
from rrc_gpu.blur.psf import kernels_for

from . import scenes as scenes
from .figures import ROOT, Panels, side_by_side

_MICRONS_PER_PIXEL, _MICRONS_PER_SLICE = 0.1, 0.25
_OPTICS = "widefield:na=1.2,wavelength=460/520,index=1.33"


def photograph(folder: Path, scratch: Path) -> Panels:
    truth, noisy = scenes.photograph()
    source = folder / "coffee.jpg"
    Image.fromarray(noisy).save(source, quality=95)
    Image.fromarray(truth).save(folder / "coffee-truth.png")
    _run("denoise", source, scratch / "default.png")
    _run("denoise", source, scratch / "gentle.png", "--strength", "0.8")
    files = {
        "coffee.jpg (simulated noise)": source,
        "rrc-gpu denoise": scratch / "default.png",
        "--strength 0.8": scratch / "gentle.png",
    }
    return {title: np.asarray(Image.open(path))[170:330, 360:504] for title, path in files.items()}


def microscope(folder: Path, scratch: Path) -> Panels:
    truth, noisy = scenes.microscope_stack()
    for name, stack in ("cells.tif", noisy), ("cells-truth.tif", truth):
        _write_stack(folder / name, stack, "ZYX")
    _run("denoise", folder / "cells.tif", scratch / "cells.tif", "--despike")
    stacks = {
        "cells.tif (simulated)": noisy,
        "rrc-gpu denoise --despike": tifffile.imread(scratch / "cells.tif"),
        "The truth": truth,
    }
    return {
        title: np.interp(stack[12, 20:180, 20:164], (100, 160), (0, 255)).astype(np.uint8)
        for title, stack in stacks.items()
    }


def optics(folder: Path, scratch: Path) -> Panels:
    steps = {"Z": _MICRONS_PER_SLICE, "Y": _MICRONS_PER_PIXEL, "X": _MICRONS_PER_PIXEL}
    kernels = kernels_for((parse_optics(_OPTICS),), (24, 192, 192), steps, {})
    truth, seen = scenes.two_stains([kernel.weights for kernel in kernels])
    for name, stack in ("stains.tif", seen), ("stains-truth.tif", truth):
        _write_stack(folder / name, stack, "ZCYX")
    _run("deblur", folder / "stains.tif", scratch / "sharp.tif", "--psf", _OPTICS)
    stacks = {
        "stains.tif (simulated)": seen,
        "rrc-gpu deblur": tifffile.imread(scratch / "sharp.tif"),
        "The truth": truth,
    }
    return {title: _stretched(stack[12, :, 20:180, 20:164]) for title, stack in stacks.items()}


def _stretched(stains: np.ndarray) -> np.ndarray:
    """Magenta and green, each through a root between its own 1st and 99.8th percentiles."""
    first, second = (np.interp(s, np.percentile(s, (1, 99.8)), (0, 1)) ** 0.5 for s in stains)
    return (255 * np.dstack([first, second, first])).astype(np.uint8)


def _write_stack(path: Path, stack: np.ndarray, axes: str) -> None:
    metadata = {"axes": axes, "unit": "um", "spacing": _MICRONS_PER_SLICE}
    tifffile.imwrite(
        path, stack, imagej=True, resolution=(1 / _MICRONS_PER_PIXEL,) * 2, metadata=metadata
    )


def film(folder: Path, scratch: Path) -> Panels:
    if not shutil.which("ffmpeg"):
        raise SystemExit("the film needs ffmpeg, which is not on the PATH")
    truth, noisy = scenes.film()
    source, size = folder / "launch.mp4", f"{scenes.FRAME_WIDTH}x{scenes.FRAME_HEIGHT}"
    frames = f"-f rawvideo -pix_fmt rgb24 -s {size} -r 25 -i -"
    tone = f"-f lavfi -i sine=220:d={scenes.FRAMES / 25}"
    # x264's output depends on its number of threads.
    coding = "-pix_fmt yuv420p -c:v libx264 -crf 18 -threads 1"
    _ffmpeg(*f"{frames} {tone} {coding}".split(), source, feed=noisy.tobytes())
    _ffmpeg(
        *frames.split(), "-pix_fmt", "yuv420p", folder / "launch-truth.y4m", feed=truth.tobytes()
    )
    _ffmpeg("-i", source, scratch / "noisy.y4m")
    _run("denoise", scratch / "noisy.y4m", scratch / "clean.y4m")
    films = {"launch.mp4 (simulated noise)": source, "rrc-gpu denoise": scratch / "clean.y4m"}
    return {title: _middle_frame(path)[110:260, 150:368] for title, path in films.items()}


def _middle_frame(path: Path) -> np.ndarray:
    pixels = np.frombuffer(_ffmpeg("-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"), "u1")
    return pixels.reshape(-1, scenes.FRAME_HEIGHT, scenes.FRAME_WIDTH, 3)[scenes.FRAMES // 2]


def _ffmpeg(*arguments: str | Path, feed: bytes = b"") -> bytes:
    command = ["ffmpeg", "-v", "error", "-y", *arguments]
    return subprocess.run(command, input=feed, stdout=subprocess.PIPE, check=True).stdout


def _run(operation: str, source: Path, result: Path, *flags: str) -> None:
    command = [sys.executable, "-m", "rrc_gpu", operation, "--quiet", *flags]
    subprocess.run([*command, source, "-o", result], check=True)


def main() -> None:
    guides = {make.__name__: make for make in (photograph, microscope, optics, film)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("guide", nargs="?", choices=guides, help="all by default")
    parser.add_argument(
        "-o", "--output", type=Path, default=ROOT / "build" / "guides", help="default: build/guides"
    )
    parser.add_argument("--pictures", type=Path, help="put the pictures here, such as docs/images")
    arguments = parser.parse_args()
    folder = arguments.output.absolute()
    pictures = arguments.pictures or folder
    for place in folder, pictures:
        place.mkdir(parents=True, exist_ok=True)
    for name in [arguments.guide] if arguments.guide else guides:
        with tempfile.TemporaryDirectory() as scratch:
            panels = guides[name](folder, Path(scratch))
        side_by_side(panels, zoom=2).save(pictures / f"guide-{name}.png", optimize=True)
        print(f"The {name} guide's files are in {folder}")


if __name__ == "__main__":
    main()
