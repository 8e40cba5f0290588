"""Make the bundled sample and the manual's pictures."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import skimage.data
from matplotlib import font_manager
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from PIL import Image, ImageDraw, ImageFont

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.analysis.plots import INK, RED, new_axes

from ..blurs import LUCY_ROUNDS, blurred, disc, lucy, mirrored
from ..common import add_noise
from ..deblock_images import compress, plain_decode
from ..peers import OURS, read_points

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "rrc_gpu" / "samples" / "camera-noisy.png"
IMAGES = ROOT / "docs" / "images"
SAMPLE_SIGMA = 25
_QUALITY = 10
_GAP, _CAPTION = 4, 26
_SERIES = {
    OURS: ((OURS,), "o-", RED),
    "BM3DCPU (AVX2), by block step": (("bm3dcpu",), "s-", INK),
    "bm3d (Python)": (("bm3d-3", "bm3d-4"), "D", INK),
    "A trained network, in PyTorch": (("ffdnet",), "P", "tab:blue"),
    "Non-local means": (("nlm",), "^", "grey"),
}

Panels = dict[str, np.ndarray]
"""Crops of one size, by caption."""


def side_by_side(panels: Panels, zoom: int = 1) -> Image.Image:
    height, width = (zoom * side for side in next(iter(panels.values())).shape[:2])
    step = width + _GAP
    sheet = Image.new("RGB", (len(panels) * step - _GAP, height + _CAPTION), INK)
    draw, font = ImageDraw.Draw(sheet), ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 13)
    for index, (title, pixels) in enumerate(panels.items()):
        sheet.paste(Image.fromarray(pixels.repeat(zoom, 0).repeat(zoom, 1)), (index * step, 0))
        middle = index * step + width / 2, height + _CAPTION / 2
        draw.text(middle, title, "white", font, anchor="mm")
    return sheet


def noisy_camera() -> np.ndarray:
    noisy = add_noise(skimage.data.camera(), SAMPLE_SIGMA, "camera")
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


def make_sample(arguments: argparse.Namespace) -> None:
    Image.fromarray(noisy_camera()).save(arguments.output or SAMPLE, optimize=True)


def make_before_after(arguments: argparse.Namespace) -> None:
    """Crops at 100 % zoom of what the defaults give."""
    noisy, jpeg = noisy_camera(), compress(skimage.data.astronaut(), _QUALITY)
    man, woman = np.s_[50:274, 140:356], np.s_[16:240, 116:332]
    panels = {
        f"Noise of σ {SAMPLE_SIGMA}": noisy[man],
        "rrc-gpu denoise": rrc_gpu.denoise(noisy)[man],
        f"JPEG quality {_QUALITY}": plain_decode(jpeg)[woman],
        "rrc-gpu deblock": rrc_gpu.deblock(jpeg)[woman],
    }
    side_by_side(panels).save(arguments.output or IMAGES / "before-after.png", optimize=True)


def make_deblur(arguments: argparse.Namespace) -> None:
    case, man = blurred(skimage.data.camera(), disc(4), "camera", 2), np.s_[46:270, 136:352]
    peers = (mirrored(partial(lucy, rounds), case) for rounds in LUCY_ROUNDS)
    pictures = {
        "Defocus, and noise of σ 2": case.blurred,
        "Richardson–Lucy, at its best": max(peers, key=partial(psnr, case.clean)),
        "rrc-gpu deblur": rrc_gpu.deblur(case.blurred, case.kernel),
        "The original": case.clean,
    }
    panels = {title: each[man].clip(0, 255).astype(np.uint8) for title, each in pictures.items()}
    side_by_side(panels).save(arguments.output or IMAGES / "deblur.png", optimize=True)


def make_quality_time(arguments: argparse.Namespace) -> None:
    points = [point for point in read_points(arguments.json) if point.case == arguments.case]
    if not points:
        raise SystemExit(f"{arguments.json}: no figures for {arguments.case}")
    points.sort(key=lambda point: point.seconds)
    axes = new_axes(
        "CPU seconds per megapixel, one thread (log scale)",
        f"PSNR on {arguments.case} (dB)",
        (7.3, 3.9),
    )
    for label, (families, style, colour) in _SERIES.items():
        chosen = [point for point in points if point.family in families]
        if chosen:
            places = [point.seconds for point in chosen], [point.psnr for point in chosen]
            axes.plot(*places, style, label=label, color=colour)
        for point in chosen:
            axes.annotate(
                point.name.removeprefix("BM3DCPU, ").removeprefix("bm3d "),
                (point.seconds, point.psnr),
                (0, 7 if point.family == OURS else -15),
                textcoords="offset points",
                ha="center",
                fontsize=9,
                color=colour,
            )
    axes.set_xscale("log")
    axes.margins(0.12, 0.15)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.legend(loc="lower right", fontsize=9)
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(arguments.output or IMAGES / "quality-time.png", dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, help="write here, not into the repository")
    commands = parser.add_subparsers(required=True)
    commands.add_parser("sample").set_defaults(make=make_sample)
    commands.add_parser("before-after").set_defaults(make=make_before_after)
    commands.add_parser("deblur").set_defaults(make=make_deblur)
    plot = commands.add_parser("quality-time")
    plot.add_argument("json", type=Path, help="the file that `bench.peers --json` wrote")
    plot.add_argument("--case", default="set12, σ 25", help="the heading of one of its tables")
    plot.set_defaults(make=make_quality_time)
    arguments = parser.parse_args()
    arguments.make(arguments)


if __name__ == "__main__":
    main()
