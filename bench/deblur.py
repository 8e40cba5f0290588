"""Deblurring with the noise measured, beside scikit-image's Richardson–Lucy and Wiener filter.

python -m bench.deblur DATA

Richardson–Lucy is stopped at its best, with the clean picture in hand, and timed at 50 rounds.
Time is CPU seconds per megapixel on one thread.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.restoration import unsupervised_wiener

from rrc_gpu import deblur, denoise
from rrc_gpu.analysis.metrics import psnr

from .blurs import LUCY_ROUNDS, Case, blurred, disc, gaussian, lucy, mirrored, shake
from .command import cost
from .common import data_parser, describe_machine, load_set, print_table
from .noise import photographs

Rows = Iterator[Sequence[str]]


def case_sets(data: Path) -> dict[str, list[Case]]:
    small = {name: image for name, image in load_set(data, "set12").items() if len(image) == 256}
    truths = {
        name: clean[:256, :256]
        for name, (clean, _) in photographs(data, "fmd").items()
        if clean.ndim == 2
    }
    blurs = {
        "Gaussian 1.6, σ 2": (gaussian(1.6, 1.6), 2),
        "disc of radius 4, σ 2": (disc(4), 2),
        "shake, σ 5": (shake(), 5),
    }
    sets = {
        f"set12: {name}": [blurred(image, kernel, stem, sigma) for stem, image in small.items()]
        for name, (kernel, sigma) in blurs.items()
    }
    sets["fmd: Gaussian 1.5, shot noise"] = [
        blurred(image, gaussian(1.5, 1.5), stem, 1, 0.34) for stem, image in truths.items()
    ]
    volume = np.load(data / "stacks" / "mni.npy")
    return sets | {
        "mni: Gaussian 1.8, 1.1, 1.1, σ 4": [blurred(volume, gaussian(1.8, 1.1, 1.1), "mni", 4)]
    }


def wiener(image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return 255 * unsupervised_wiener(image / 255, kernel, clip=False, rng=0)[0]


def scored(cases: list[Case], method: Callable[[Case], np.ndarray]) -> tuple[np.ndarray, float]:
    start = time.process_time()
    results = list(map(method, cases))
    seconds = (time.process_time() - start) / sum(each.size for each in results) * 1e6
    return np.array(
        [psnr(c.clean, r.clip(0, 255)) for c, r in zip(cases, results, strict=True)]
    ), seconds


def ours(preset: Any, case: Case) -> np.ndarray:
    return deblur(case.blurred, case.kernel, preset=preset, workers=1)


def quality(data: Path, presets: list[str]) -> Rows:
    yield "PSNR (seconds)", "input", "Richardson–Lucy", "unsupervised_wiener", *presets
    for name, cases in case_sets(data).items():
        ours("draft", cases[0])  # imports
        runs = [scored(cases, partial(mirrored, partial(lucy, rounds))) for rounds in LUCY_ROUNDS]
        figures = [(np.max([scores for scores, _ in runs], axis=0), runs[-1][1])]
        is_flat = cases[0].kernel.ndim == 2  # the Wiener filter takes no volumes
        figures += [scored(cases, partial(mirrored, wiener)) if is_flat else (np.array(np.nan), 0)]
        figures += [scored(cases, partial(ours, preset)) for preset in presets]
        before = scored(cases, lambda case: case.blurred)[0].mean()
        yield (
            name,
            f"{before:.2f}",
            *(f"{each.mean():.2f} ({seconds:.1f})" for each, seconds in figures),
        )


def wrong_kernels(data: Path, _: list[str]) -> Rows:
    yield "true Gaussian 1.6, σ 2", "denoise", "strength 1", "strength 2", "strength 4"
    cases = next(iter(case_sets(data).values()))
    alone = scored(cases, lambda case: denoise(case.blurred))[0].mean()
    for share in (0.85, 1.0, 1.15):
        methods = (partial(_given_width, 1.6 * share, strength) for strength in (1, 2, 4))
        yield (
            f"given {share:.0%}",
            f"{alone:.2f}",
            *(f"{scored(cases, m)[0].mean():.2f}" for m in methods),
        )


def _given_width(width: float, strength: float, case: Case) -> np.ndarray:
    return deblur(case.blurred, width, strength=strength)


def fidelity(data: Path, _: list[str]) -> Rows:
    yield "balanced", "figure"
    images = list(load_set(data, "set12").items())[:4]
    for sigma in (3, 10, 25):
        cases = [blurred(image, np.ones((1, 1)), name, sigma) for name, image in images]
        gain = (
            scored(cases, partial(ours, "balanced"))[0]
            - scored(cases, lambda c: denoise(c.blurred))[0]
        )
        yield f"a kernel of one pixel over denoise, σ {sigma}", f"{gain.mean():+.2f} dB"
    for peak in (50, 200, 5000):
        spots, rng = np.zeros((200, 200)), np.random.default_rng(0)
        spots[20::40, 20::40] = peak * 2 * np.pi * 1.5**2
        seen = rng.poisson(gaussian_filter(spots, 1.5) + 20).astype(np.float32)
        boxes = (deblur(seen, 1.5) - 20).reshape(5, 40, 5, 40)[:, 14:27, :, 14:27]
        yield f"flux of spots of {peak} photons over 20", f"{boxes.sum() / spots.sum() - 1:+.1%}"


def memory(data: Path, _: list[str]) -> Rows:
    yield "24 MP, draft", "peak memory", "CPU seconds"
    pixels = np.tile(np.asarray(Image.open(data / "whole" / "camera.jpg")), (3, 3, 1))
    with tempfile.TemporaryDirectory() as folder:
        Image.fromarray(pixels[:4000, :6000]).save(source := Path(folder, "a.jpg"), quality=96)
        taken = cost(
            sys.executable,
            "-m",
            "rrc_gpu",
            "deblur",
            source,
            "--psf",
            1.5,
            "--preset",
            "draft",
            "-q",
        )
    yield "the command", f"{taken.gigabytes:.2f} GB", f"{taken.cpu:.0f}"


def main() -> None:
    tables = {table.__name__: table for table in (quality, wrong_kernels, fidelity, memory)}
    parser = data_parser(__doc__)
    parser.add_argument("--table", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--preset", nargs="+", default=["draft", "fast", "balanced", "best"])
    arguments = parser.parse_args()
    print(describe_machine())
    for name in arguments.table:
        rows = tables[name](arguments.data, arguments.preset)
        print_table(next(rows), rows)


if __name__ == "__main__":
    main()
