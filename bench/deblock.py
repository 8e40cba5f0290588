"""Deblocking quality beside plain decoding and ffmpeg's spp. Each table is a sub-command."""

import argparse
import io
import shutil
import subprocess
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from PIL import Image

from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.api.deblocking import deblock_and_report
from rrc_gpu.engine.running import Running
from rrc_gpu.operations.deblocking import Deblock

from .common import data_parser, load_set, print_table
from .deblock_images import compress, plain_decode, text_page

_SPP_STRENGTHS = (1, 2, 3, 4, 6, 8, 11, 15, 20)

Method = Callable[[bytes, np.ndarray], np.ndarray]
"""Restores a JPEG. Only the peer looks at the clean image, to pick its best strength."""


def run_spp(jpeg: bytes, shape: tuple[int, ...], strength: int) -> np.ndarray:
    """ffmpeg's spp filter at its top quality level, on a grey or 4:2:0 JPEG."""
    stored, kind = ("gray", "gray") if len(shape) == 2 else ("yuvj420p", "rgb24")
    command = ["ffmpeg", "-v", "error", "-f", "jpeg_pipe", "-i", "-"]
    command += ["-vf", f"format={stored},spp=6:{strength}", "-f", "rawvideo", "-pix_fmt", kind]
    command += ["-sws_flags", "bicubic+full_chroma_int+accurate_rnd", "-"]
    raw = subprocess.run(command, input=jpeg, capture_output=True, check=True).stdout
    return np.frombuffer(raw, np.uint8).reshape(shape)


def spp(jpeg: bytes, clean: np.ndarray) -> np.ndarray:
    results = []
    for strength in _SPP_STRENGTHS:
        results.append(run_spp(jpeg, clean.shape, strength))
        if len(results) > 1 and psnr(clean, results[-1]) < psnr(clean, results[-2]):
            break
    return max(results, key=partial(psnr, clean))


def restored(source: bytes | np.ndarray, preset: str, workers: int | None) -> np.ndarray:
    axis = -1 if np.ndim(source) == 3 else None
    return deblock_and_report(Deblock(preset=preset), source, axis, Running(workers=workers))[0]


def method(name: str, workers: int | None) -> Method:
    if name == "spp":
        return spp
    if name == "plain":
        return lambda jpeg, _: plain_decode(jpeg)
    return lambda jpeg, _: restored(jpeg, name, workers)


def mean_psnr(images: Iterable[np.ndarray], quality: int, restore: Method) -> str:
    return f"{np.mean([psnr(i, restore(compress(i, quality), i)) for i in images]):.3f}"


def quality_table(arguments: argparse.Namespace) -> None:
    """Mean PSNR of one set."""
    images = load_set(arguments.data, arguments.set).values()
    qualities = arguments.quality or (10, 20, 30, 40)
    names = ["plain", *arguments.preset]
    if not arguments.no_peer:
        if not shutil.which("ffmpeg"):
            raise SystemExit("ffmpeg is not installed: install it, or pass --no-peer")
        names.insert(1, "spp")
    methods = {name: method(name, arguments.workers) for name in names}
    rows = ([n, *(mean_psnr(images, q, m) for q in qualities)] for n, m in methods.items())
    print_table([arguments.set, *(f"quality {q}" for q in qualities)], rows)


def floor_table(arguments: argparse.Namespace) -> None:
    """The least gain of any one image over its plain decode."""
    sets = {name: list(load_set(arguments.data, name).values()) for name in ("set12", "colour")}
    sets["text"] = [text_page()]

    def least_gain(images: list[np.ndarray], quality: int, preset: str) -> str:
        pairs = ((image, compress(image, quality)) for image in images)
        gains = [
            psnr(image, restored(jpeg, preset, arguments.workers)) - psnr(image, plain_decode(jpeg))
            for image, jpeg in pairs
        ]
        return f"{min(gains):+.3f}"

    for preset in arguments.preset:
        qualities = arguments.quality or (5, 25, 50, 75, 90, 95, 98, 99, 100)
        rows = ([q, *(least_gain(s, q, preset) for s in sets.values())] for q in qualities)
        print_table([f"{preset}: quality", *sets], rows)


def resaved_table(arguments: argparse.Namespace) -> None:
    """The gain from a JPEG, and the share of it that is left once it has been saved again."""
    images = list(load_set(arguments.data, arguments.set).values())

    def as_png(jpeg: bytes) -> np.ndarray:
        stream = io.BytesIO()
        Image.open(io.BytesIO(jpeg)).save(stream, "PNG")
        return plain_decode(stream.getvalue())

    def row(preset: str, quality: int) -> list[str]:
        gains = []
        for image in images:
            jpeg = compress(image, quality)
            decoded = plain_decode(jpeg)
            sources = (jpeg, as_png(jpeg), compress(decoded, 95))
            scores = [
                psnr(image, restored(source, preset, arguments.workers)) for source in sources
            ]
            gains.append(np.array(scores) - psnr(image, decoded))
        own, *others = np.transpose(gains)
        shares = (f"{g.sum() / own.sum():.0%} (least {(g / own).min():.0%})" for g in others)
        return [f"{preset}, quality {quality}", f"{own.mean():+.2f}", *shares]

    rows = (row(preset, q) for preset in arguments.preset for q in arguments.quality or [20])
    print_table([arguments.set, "the JPEG, dB", "as PNG", "at quality 95"], rows)


def main() -> None:
    tables = {"quality": quality_table, "floor": floor_table, "resaved": resaved_table}
    parser = data_parser(__doc__)
    summaries = " ".join(f"{name}: {table.__doc__}" for name, table in tables.items())
    parser.add_argument("table", choices=tables, help=summaries)
    parser.add_argument("--set", default="classic5")
    parser.add_argument("--quality", nargs="+", type=int)
    parser.add_argument("--preset", nargs="*", default=["balanced"])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--no-peer", action="store_true", help="leave out ffmpeg")
    arguments = parser.parse_args()
    tables[arguments.table](arguments)


if __name__ == "__main__":
    main()
