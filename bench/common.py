"""Image sets, noise, PSNR and tables for the benchmarks."""

import argparse
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
from PIL import Image

from rrc_gpu.backends import why_unavailable
from rrc_gpu.backends.cores import usable_cores
from rrc_gpu.backends.cpu import cpu_targets

T = TypeVar("T")


def data_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds one folder per image set")
    return parser


def load_set(data: Path, name: str) -> dict[str, np.ndarray]:
    """The uint8 images of one set, by file stem."""
    paths = sorted((data / name).glob("*.png"))
    if not paths:
        raise SystemExit(f"{data / name}: no PNG files")
    return {path.stem: np.asarray(Image.open(path)) for path in paths}


def add_noise(clean: np.ndarray, sigma: float, name: str) -> np.ndarray:
    """Unclipped Gaussian noise, seeded by the image's name."""
    generator = np.random.default_rng(zlib.crc32(name.encode()))
    return (clean + sigma * generator.standard_normal(clean.shape)).astype(np.float32)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    result = work()
    return result, time.perf_counter() - start


def describe_machine() -> str:
    target = "no native core" if why_unavailable("cpu") else cpu_targets()[0]
    return f"{usable_cores()} cores, {target}\n"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is ready."""
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
