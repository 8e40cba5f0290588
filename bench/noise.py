"""Blind denoising beside a given σ: real photographs, white noise, shot noise and clean images."""

import io
import zlib
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.engine.running import Running, restore_array
from rrc_gpu.operations.denoising import Denoise

from .common import add_noise, data_parser, load_set, print_table, timed

Rows = Iterator[tuple[object, ...]]


def denoised(image: np.ndarray, sigma: float | None = None, **options: Any) -> np.ndarray:
    return rrc_gpu.denoise(image, sigma, channel_axis=-1 if image.ndim == 3 else None, **options)


def blind(pairs: list[tuple[np.ndarray, np.ndarray]], **options: Any) -> tuple[np.ndarray, str]:
    """The PSNR of each (clean, noisy) pair, and how often each kind of noise was found."""
    scores, kinds = [], Counter[str]()
    for clean, noisy in pairs:
        axis = -1 if noisy.ndim == 3 else None
        work = Denoise(**options), noisy, None, (axis, None), Running()
        restored, (model,) = restore_array(*work, reported=True)
        scores.append(psnr(clean, restored))
        kinds[model.kind] += 1
    return np.array(scores), ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())


# Each set of real pairs, with the ending of the names that the constants were tuned on.
REAL_SETS = {"cc15": "_1", "sidd": "_01", "fmd": "", "polyu": ""}


def photographs(data: Path, name: str = "cc15") -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The truth and the noisy picture of each pair."""
    images = {path.stem: np.asarray(Image.open(path)) for path in (data / name).glob("*_[rm]e*")}
    stems = sorted(stem.removesuffix("_real") for stem in images if stem.endswith("_real"))
    if not stems:
        raise SystemExit(f"{data / name}: no NAME_real and NAME_mean pairs")
    return {stem: (images[f"{stem}_mean"], images[f"{stem}_real"]) for stem in stems}


def real(data: Path, **options: Any) -> Rows:
    yield "set, 8-bit results", "input", "blind", "not tuned on: input", "blind", "found"
    for name, tuned in REAL_SETS.items():
        pairs = photographs(data, name)
        unseen = [not stem.endswith(tuned) for stem in pairs]
        before = np.array([psnr(*pair) for pair in pairs.values()])
        after, kinds = blind(list(pairs.values()), **options)
        held = [f"{x[unseen].mean():.2f}" if any(unseen) else "" for x in (before, after)]
        yield name, f"{before.mean():.2f}", f"{after.mean():.2f}", *held, kinds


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


def photos(data: Path, **options: Any) -> Rows:
    """A PNG is harmed under 42 dB from itself, and a JPEG 0.5 dB further from its original."""
    yield "clean photographs, stored as", "count", "harmed", "mean change", "worst"
    originals = [
        np.dstack([x] * 3) if x.ndim == 2 else x for x in load_set(data, "photos").values()
    ]
    scores = np.minimum(blind([(x, x) for x in originals], **options)[0], 60)
    yield "PNG, from itself", len(scores), (scores < 42).sum(), "", f"{scores.min():.1f}"
    for quality in (90, 75):
        pairs = [(x, _as_jpeg(x, quality)) for x in originals]
        gains = blind(pairs, **options)[0] - [psnr(*pair) for pair in pairs]
        figures = f"{gains.mean():+.2f}", f"{gains.min():+.2f}"
        yield f"JPEG {quality}", len(gains), (gains < -0.5).sum(), *figures


def _as_jpeg(image: np.ndarray, quality: int) -> np.ndarray:
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def speed(data: Path, **options: Any) -> Rows:
    yield "set", "given σ, s", "blind, s", "ratio"
    sets = {
        f"{name}, σ 25": [(x, add_noise(x, 25, key)) for key, x in load_set(data, name).items()]
        for name in ("set12", "colour")
    }
    for name, pairs in (sets | {"cc15": list(photographs(data).values())}).items():
        seconds = np.zeros(2)
        for truth, noisy in pairs:
            sigmas = (float(np.std(noisy - truth.astype(float))), None) * 2
            times = [timed(partial(denoised, noisy, sigma, **options))[1] for sigma in sigmas]
            seconds += np.reshape(times, (2, 2)).min(axis=0)
        yield name, *(f"{s:.2f}" for s in seconds), f"{seconds[1] / seconds[0]:.2f}"


def main() -> None:
    tables = {table.__name__: table for table in (real, white, shot, clean, photos, speed)}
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
