"""Reproduce the paper's denoising and deblocking tables and its ablation of w.

Every result is cached, so a run that was stopped resumes, and a finished one prints at once.
"""

import argparse
import csv
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr, ssim
from rrc_gpu.api.annotations import BackendChoice
from rrc_gpu.backends import BACKEND_NAMES
from rrc_gpu.backends.interface import RULES, Rule
from rrc_gpu.cli.options import count
from rrc_gpu.presets.baselines import BASELINES
from rrc_gpu.presets.deblocking import paper_row
from rrc_gpu.presets.paper import PAPER_ROWS

from ..common import add_noise, data_parser, load_set, print_table
from ..deblock_images import compress, plain_decode
from .cache import Cache, Scores

TABLES = ("denoising", "deblocking", "ablation")
SIGMAS = (20, 30, 40, 50, 75, 100)
QUALITIES = tuple(range(10, 100, 10))
JPEG_SETS = ("classic5-256", "bsd100", "live1-256")
WIDTHS = (0.1, 0.2, 0.3, 0.4, 0.5)
PAPER_WIDTH = 0.2
ABLATION_QUALITY = 10
_SIZES = {"paper16": 16, "classic5-256": 5, "bsd100": 100, "live1-256": 29}


def published() -> dict[tuple[str, int, str], Scores]:
    """The paper's averages by set, σ or quality, and method."""
    lines = Path(__file__).with_name("published.csv").read_text("utf-8").splitlines()
    return {
        (row["set"], int(row["level"]), row["method"]): (float(row["psnr"]), float(row["ssim"]))
        for row in csv.DictReader(line for line in lines if not line.startswith("#"))
    }


def compressed(clean: np.ndarray, quality: int) -> np.ndarray:
    """The decoded JPEG as floats, so that the result is not rounded."""
    return plain_decode(compress(clean, quality)).astype(np.float32)


def middle(image: np.ndarray, side: int) -> np.ndarray:
    top, left = (max(length - side, 0) // 2 for length in image.shape)
    return image[top : top + side, left : left + side]


@dataclass
class Experiments:
    """Each gives the mean scores over one set."""

    data: Path
    cache: Cache
    limit: int | None = None
    crop: int | None = None
    backend: BackendChoice = "auto"
    workers: int | None = None

    def images(self, name: str) -> dict[str, np.ndarray]:
        images = list(load_set(self.data, name).items())
        taken = min(self.limit or len(images), len(images))
        chosen = (images[index * len(images) // taken] for index in range(taken))
        return {stem: middle(image, self.crop) if self.crop else image for stem, image in chosen}

    def denoising(self, method: Rule, sigma: int) -> Scores:
        def restore(name: str, clean: np.ndarray) -> np.ndarray:
            return rrc_gpu.denoise(
                add_noise(clean, sigma, name),
                sigma,
                preset="paper",
                method=method,
                backend=self.backend,
                workers=self.workers,
            )

        constants = PAPER_ROWS if method == "rrc" else BASELINES[method]["paper"]
        return self._mean("paper16", f"{method} sigma {sigma}", constants, restore)

    def decoding(self, name: str, quality: int) -> Scores:
        return self._mean(
            name, f"jpeg quality {quality}", None, lambda _, clean: compressed(clean, quality)
        )

    def deblocking(self, name: str, quality: int, width: float = PAPER_WIDTH) -> Scores:
        recipe = rrc_gpu.DeblockRecipe.paper(width=width)

        def restore(_: str, clean: np.ndarray) -> np.ndarray:
            return rrc_gpu.deblock(
                compressed(clean, quality),
                quality=quality,
                preset=recipe,
                backend=self.backend,
                workers=self.workers,
            )

        constants = paper_row(quality)
        return self._mean(name, f"rrc quality {quality} width {width}", constants, restore)

    def _mean(
        self,
        name: str,
        what: str,
        constants: object,
        restore: Callable[[str, np.ndarray], np.ndarray],
    ) -> Scores:
        def measure(stem: str, clean: np.ndarray) -> Scores:
            restored = restore(stem, clean)
            return psnr(clean, restored), ssim(clean, restored)

        scores = [
            self.cache.scores(
                f"{name}/{stem} {what}", clean, constants, partial(measure, stem, clean)
            )
            for stem, clean in self.images(name).items()
        ]
        mean_psnr, mean_ssim = np.mean(scores, axis=0)
        return float(mean_psnr), float(mean_ssim)


def beside(ours: Scores, theirs: Scores, whole_set: bool) -> list[str]:
    """A part of a set cannot be held to the whole set's average, so it gets no difference."""
    cells = []
    for mine, paper, digits in zip(ours, theirs, (2, 4), strict=True):
        difference = f"{mine - paper:+.{digits}f}" if whole_set else ""
        cells += [f"{mine:.{digits}f}", f"{paper:.{digits}f}", difference]
    return cells


_BESIDE = ("PSNR", "paper", "Δ", "SSIM", "paper", "Δ")


def extent(experiments: Experiments, name: str) -> tuple[str, bool]:
    """The set's name, with how much of it is run, and whether that is all of it."""
    taken = len(experiments.images(name))
    parts = [f"{taken} of {_SIZES[name]}"] if taken != _SIZES[name] else []
    if side := experiments.crop:
        parts.append(f"central {side}×{side}")
    return (f"{name} ({', '.join(parts)})" if parts else name), not parts


def denoising_rows(
    experiments: Experiments, methods: Sequence[Rule], sigmas: Sequence[int]
) -> Iterator[list[object]]:
    label, whole = extent(experiments, "paper16")
    for method in methods:
        for sigma in sigmas:
            ours, theirs = (
                experiments.denoising(method, sigma),
                published()["paper16", sigma, method],
            )
            yield [label, method.upper(), sigma, *beside(ours, theirs, whole)]


def deblocking_rows(
    experiments: Experiments, sets: Sequence[str], qualities: Sequence[int]
) -> Iterator[list[object]]:
    for name in sets:
        label, whole = extent(experiments, name)
        for quality in qualities:
            decoded = experiments.decoding(name, quality)[0], published()[name, quality, "jpeg"][0]
            ours, theirs = experiments.deblocking(name, quality), published()[name, quality, "rrc"]
            yield [label, quality, *(f"{db:.2f}" for db in decoded), *beside(ours, theirs, whole)]


def ablation_rows(experiments: Experiments, sets: Sequence[str]) -> Iterator[list[object]]:
    for name in sets:
        scores = [experiments.deblocking(name, ABLATION_QUALITY, width)[0] for width in WIDTHS]
        yield _ablation_row(extent(experiments, name)[0], scores)
    yield _ablation_row("bsd100, paper", (28.37, 28.59, 28.52, 28.25, 27.89))


def _ablation_row(label: str, scores: Sequence[float]) -> list[object]:
    return [label, *(f"{db:.2f}" for db in scores), WIDTHS[int(np.argmax(scores))]]


def present_sets(data: Path) -> list[str]:
    present = [name for name in JPEG_SETS if (data / name).is_dir()]
    if not present:
        raise SystemExit(f"{data}: holds none of {', '.join(JPEG_SETS)}")
    for name in JPEG_SETS:
        if name not in present:
            print(f"{data / name} is missing, so its rows are left out", file=sys.stderr)
    return present


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = data_parser(__doc__)
    parser.add_argument("--table", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--method", nargs="+", choices=RULES, default=RULES)
    parser.add_argument("--sigma", nargs="+", type=int, choices=SIGMAS, default=SIGMAS)
    parser.add_argument("--quality", nargs="+", type=int, choices=QUALITIES, default=QUALITIES)
    parser.add_argument("--set", nargs="+", choices=JPEG_SETS, help="default: those in the folder")
    parser.add_argument("--images", type=count, help="at most so many of a set, evenly spaced")
    parser.add_argument("--crop", type=count, metavar="SIDE", help="take the middle of each image")
    parser.add_argument("--cache", type=Path, default=Path("build/reproduce.jsonl"))
    parser.add_argument("--backend", choices=("auto", *BACKEND_NAMES), default="auto")
    parser.add_argument("--workers", type=count)
    return parser.parse_args(argv)


def main(argv: Sequence[str] | None = None) -> None:
    arguments = parse(argv)
    cache = Cache(arguments.cache)
    experiments = Experiments(
        arguments.data,
        cache,
        arguments.images,
        arguments.crop,
        arguments.backend,
        arguments.workers,
    )
    if "denoising" in arguments.table:
        rows = denoising_rows(experiments, arguments.method, arguments.sigma)
        print_table(("Set", "Method", "σ", *_BESIDE), rows)
    if set(arguments.table) == {"denoising"}:
        return
    sets = arguments.set or present_sets(arguments.data)
    if "deblocking" in arguments.table:
        rows = deblocking_rows(experiments, sets, arguments.quality)
        print_table(("Set", "Quality", "JPEG", "paper", *_BESIDE), rows)
    if "ablation" in arguments.table:
        header = (f"PSNR at quality {ABLATION_QUALITY}", *(f"w = {w}" for w in WIDTHS), "Peak")
        print_table(header, ablation_rows(experiments, sets))


if __name__ == "__main__":
    main()
