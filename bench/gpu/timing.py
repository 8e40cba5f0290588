"""Quality and speed on a GPU, timed with CUDA events: presets, solvers and `bm3d-cupy`."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends.cuda import open_device
from rrc_gpu.backends.cuda.inventory import describe_gpus
from rrc_gpu.backends.cuda.solvers import SOLVERS
from rrc_gpu.errors import BackendUnavailableError

from ..common import add_noise, data_parser, load_set, print_table

SIGMA = 25.0
REPEATS = 5
LARGE_SIDE = 1024
SMALL_SIDE = 128  # the svd solver takes its groups one at a time

Method = Callable[[Any], Any]


def event_timed(cupy: Any, method: Method, noisy: np.ndarray) -> tuple[np.ndarray, float]:
    """The result and the median milliseconds, with the image on the device and after a warm-up."""
    image, times = cupy.asarray(noisy), []
    result = method(image).get()
    for _ in range(REPEATS):
        start, end = cupy.cuda.Event(), cupy.cuda.Event()
        start.record()
        method(image)
        end.record()
        end.synchronize()
        times.append(cupy.cuda.get_elapsed_time(start, end))
    return result, median(times)


def mosaic(images: list[np.ndarray], side: int) -> np.ndarray:
    """A square of this side, tiled with the middles of the images in turn."""
    tile = min(side, *(length for image in images for length in image.shape))
    middles = [
        image[(image.shape[0] - tile) // 2 :, (image.shape[1] - tile) // 2 :][:tile, :tile]
        for image in images
    ]
    across = -(-side // tile)
    tiles = [
        [middles[(y * across + x) % len(middles)] for x in range(across)] for y in range(across)
    ]
    return np.block(tiles)[:side, :side]


def ours(preset: str, solver: str) -> Method:
    backend = open_device(None, waits=False, solver=solver)
    return partial(rrc_gpu.denoise, sigma=SIGMA, preset=preset, backend=backend)


def peers() -> dict[str, Method]:
    if find_spec("bm3d_cupy") is None:
        return {}
    bm3d = import_module("bm3d_cupy").bm3d_gpu
    return {"bm3d-cupy": lambda image: 255 * bm3d(image / 255, SIGMA / 255)}


def compare(cupy: Any, methods: dict[str, Method], clean: np.ndarray) -> Iterator[list[str]]:
    """Speeds are relative to the first method's."""
    noisy, first = add_noise(clean, SIGMA, "mosaic"), None
    for name, method in methods.items():
        restored, time = event_timed(cupy, method, noisy)
        first = first or time
        yield [name, f"{psnr(clean, restored):.2f}", f"{time:.1f}", f"{first / time:.3g}×"]


def main(data: Path) -> None:
    try:
        cupy = open_device(None, waits=False).xp
    except BackendUnavailableError as error:
        raise SystemExit(f"no GPU to measure: {error}") from None
    images = list(load_set(data, "set12").values())
    print(*describe_gpus(), "", sep="\n")
    if not peers():
        print("For a peer in the first table: pip install --no-deps bm3d-cupy PyWavelets\n")
    presets = {preset: ours(preset, SOLVERS[0]) for preset in ("draft", "fast", "balanced", "best")}
    solvers = {f"balanced, {solver}": ours("balanced", solver) for solver in SOLVERS}
    for side, methods in ((LARGE_SIDE, peers() | presets), (SMALL_SIDE, solvers)):
        print_table(
            [f"{side}×{side} of set12, σ {SIGMA:g}", "PSNR, dB", "ms", "speed"],
            compare(cupy, methods, mosaic(images, side)),
        )


if __name__ == "__main__":
    main(data_parser(__doc__).parse_args().data)
