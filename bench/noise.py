"""Blind denoising beside a given σ: real photographs, white noise, shot noise and clean images."""

import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.api.denoising import denoise_and_report

from .common import add_noise, data_parser, load_set, print_table, timed

Rows = Iterator[tuple[object, ...]]


def denoised(image: np.ndarray, sigma: float | None = None, **options: Any) -> np.ndarray:
    return rrc_gpu.denoise(image, sigma, channel_axis=-1 if image.ndim == 3 else None, **options)


def blind(pairs: list[tuple[np.ndarray, np.ndarray]], **options: Any) -> tuple[np.ndarray, str]:
    """The PSNR of each (clean, noisy) pair, and how often each kind of noise was found."""
    scores, kinds = [], Counter[str]()
    for clean, noisy in pairs:
        axis = -1 if noisy.ndim == 3 else None
        restored, (model,) = denoise_and_report(noisy, channel_axis=axis, **options)
        scores.append(psnr(clean, restored))
        kinds[model.kind] += 1
    return np.array(scores), ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())


def photographs(data: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    images = load_set(data, "cc15")
    names = [name.removesuffix("_real") for name in images if name.endswith("_real")]
    return {name: (images[f"{name}_mean"], images[f"{name}_real"]) for name in names}


def real(data: Path, **options: Any) -> Rows:
    yield "cc15, 8-bit results", "all 15", "the ten not tuned on", "found"
    pairs = photographs(data)
    unseen = [not name.endswith("_1") for name in pairs]
    scores = np.array([psnr(*pair) for pair in pairs.values()])
    yield "input", f"{scores.mean():.2f}", f"{scores[unseen].mean():.2f}", ""
    for noise in ("white", "auto"):
        scores, kinds = blind(list(pairs.values()), noise=noise, **options)
        yield f"noise={noise}", f"{scores.mean():.2f}", f"{scores[unseen].mean():.2f}", kinds


def white(data: Path, **options: Any) -> Rows:
    yield "set", "σ", "clipped", "given σ", "blind", "difference", "worst image", "found"
    for name in ("set12", "colour"):
        images = load_set(data, name)
        for sigma in (5, 15, 25, 50):
            pairs = [(clean, add_noise(clean, sigma, key)) for key, clean in images.items()]
            stored = [
                (clean, noisy.round().clip(0, 255).astype(np.uint8)) for clean, noisy in pairs
            ]
            for clipped, cases in (("no", pairs), ("yes", stored)):
                given = np.array([psnr(x, denoised(y, sigma, **options)) for x, y in cases])
                scores, kinds = blind(cases, **options)
                gaps = scores - given
                figures = (f"{given.mean():.2f}", f"{scores.mean():.2f}", f"{gaps.mean():+.3f}")
                yield name, sigma, clipped, *figures, f"{gaps.min():+.2f}", kinds


def shot(data: Path, **options: Any) -> Rows:
    yield "peak, read noise", "best single σ per image", "blind", "gain", "found"
    images = {name: x for name, x in load_set(data, "set12").items() if x.shape == (256, 256)}
    for peak, read in ((30, 1), (100, 2)):
        pairs, best = [], []
        for name, clean in images.items():
            generator = np.random.default_rng(zlib.crc32(name.encode()))
            counts = generator.normal(generator.poisson(clean * (peak / 255)), read)
            noisy = (counts * (255 / peak)).astype(np.float32)
            pairs.append((clean, noisy))
            sigmas = np.std(noisy - clean) * np.arange(0.9, 1.36, 0.05)
            best.append(max(psnr(clean, denoised(noisy, sigma, **options)) for sigma in sigmas))
        scores, kinds = blind(pairs, **options)
        figures = (f"{np.mean(best):.2f}", f"{scores.mean():.2f}")
        yield f"{peak}, {read}", *figures, f"{scores.mean() - np.mean(best):+.2f}", kinds


def clean(data: Path, **options: Any) -> Rows:
    yield "clean set", "mean PSNR from the input", "lowest", "found"
    for name in ("set12", "colour"):
        # Unrounded, or an image that comes back unchanged would carry the mean.
        pairs = [(image, image.astype(np.float32)) for image in load_set(data, name).values()]
        scores, kinds = blind(pairs, **options)
        yield name, f"{np.minimum(scores, 60).mean():.2f}", f"{scores.min():.2f}", kinds


def speed(data: Path, **options: Any) -> Rows:
    yield "cc15", "given σ, s", "blind, s", "ratio"
    seconds = np.zeros(2)
    pairs = list(photographs(data).values())
    denoised(pairs[0][1], **options)
    for truth, noisy in pairs:
        for index, sigma in enumerate((float(np.std(noisy - truth.astype(float))), None)):
            seconds[index] += timed(partial(denoised, noisy, sigma, **options))[1] / len(pairs)
    yield "per image", *(f"{s:.3f}" for s in seconds), f"{seconds[1] / seconds[0]:.2f}"


def main() -> None:
    tables = {table.__name__: table for table in (real, white, shot, clean, speed)}
    parser = data_parser(__doc__)
    parser.add_argument("--table", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--preset", default="balanced")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    for name in arguments.table:
        rows = tables[name](arguments.data, preset=arguments.preset, workers=arguments.workers)
        print_table([str(cell) for cell in next(rows)], rows)


if __name__ == "__main__":
    main()
