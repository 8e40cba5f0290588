"""How `balanced` scales with threads and with image size, and how soon Ctrl-C stops it."""

import os
import resource
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import rrc_gpu

from .common import add_noise, data_parser, describe_machine, load_set, print_table, timed

_SIGMA = 25


def thread_seconds(data: Path) -> dict[int, float]:
    """The time for `set12`, from the best of five turns on each image."""
    totals = {1: 0.0, 2: 0.0}
    for name, clean in load_set(data, "set12").items():
        denoise = partial(rrc_gpu.denoise, add_noise(clean, _SIGMA, name), _SIGMA, backend="cpu")
        turns = [[timed(partial(denoise, workers=n))[1] for n in totals] for _ in range(5)]
        for workers, seconds in zip(totals, np.min(turns, axis=0), strict=True):
            totals[workers] += seconds
    return totals


def mosaic(data: Path, height: int, width: int) -> np.ndarray:
    """A noisy 8-bit RGB image of any size, made without a larger temporary."""
    clean = next(iter(load_set(data, "colour").values()))
    tile = add_noise(clean, _SIGMA, "mosaic").round().clip(0, 255).astype(np.uint8)
    return tile[np.ix_(np.arange(height) % len(tile), np.arange(width) % tile.shape[1])]


def time_and_memory(data: Path, height: int, width: int) -> tuple[float, int]:
    image = mosaic(data, height, width)
    _, seconds = timed(lambda: rrc_gpu.denoise(image, _SIGMA, channel_axis=-1, backend="cpu"))
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def interrupt_delay(image: np.ndarray, preset: Any, after: float) -> float:
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.perf_counter()
    try:
        rrc_gpu.denoise(image, 4 * _SIGMA, channel_axis=-1, preset=preset, backend="cpu")
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    raise SystemExit("the work ended before the interrupt")


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    print(describe_machine())
    seconds = thread_seconds(data)
    print_table(
        ["threads", "seconds for set12", "speed-up"],
        ((n, f"{s:.2f}", f"{seconds[1] / s:.2f}×") for n, s in seconds.items()),
    )
    rows = []
    for height, width in (1265, 1897), (4000, 6000):
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # a peak of its own
            elapsed, peak = fresh.submit(time_and_memory, data, height, width).result()
        megapixels = height * width / 1e6
        rows.append((f"{megapixels:.1f}", f"{elapsed / megapixels:.2f}", f"{peak / 1e9:.2f}"))
    print_table(["RGB megapixels", "seconds per megapixel", "peak memory, GB"], rows)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    image = mosaic(data, 4000, 6000)
    print_table(
        ["preset", "longest wait for Ctrl-C at 24 MP, seconds"],
        (
            (preset, f"{max(interrupt_delay(image, preset, t) for t in (0.3, 1.1, 2.3, 3.7)):.2f}")
            for preset in ("balanced", "paper")
        ),
    )


if __name__ == "__main__":
    main()
