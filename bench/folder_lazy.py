"""Denoises images through Dask: the difference from the whole-image result, or peak memory."""

import resource
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dask.array as da
import numpy as np
import zarr

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.api.annotations import TunedPreset

from .common import add_noise, data_parser, load_set, print_table

CHUNK = 1024


def difference_row(clean: np.ndarray, sigma: float | None, preset: TunedPreset) -> list[str]:
    noisy = add_noise(clean, 25, "mosaic")
    whole = rrc_gpu.denoise(noisy, sigma, preset=preset)
    chunked = rrc_gpu.denoise(da.from_array(noisy, CHUNK), sigma, preset=preset).compute()
    squares = np.square(chunked - whole)
    worst_line = max(squares.mean(axis=0).max(), squares.mean(axis=1).max()) ** 0.5
    gap = abs(psnr(clean, chunked) - psnr(clean, whole))
    return [preset, "blind" if sigma is None else "given", f"{gap:.1e}", f"{worst_line:.3f}"]


def peak_megabytes(side: int, sigma: float, preset: TunedPreset) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "in.zarr"), Path(scratch, "out.zarr")
        stored = zarr.create_array(source, shape=(side, side), chunks=(CHUNK, CHUNK), dtype="f4")
        tile = add_noise(np.full((CHUNK, CHUNK), 128), 25, "tile").round(-2)
        for index in np.ndindex(stored.cdata_shape):
            stored.blocks[index] = tile
        result = rrc_gpu.denoise(da.from_zarr(stored), sigma, preset=preset)
        result.to_zarr(target, compute=False).compute(num_workers=2)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def memory_row(side: int, sigma: float, preset: TunedPreset) -> list[str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        peak = fresh.submit(peak_megabytes, side, sigma, preset).result()
    return [f"{side}²", f"{4 * side**2 / 1e6:.0f}", f"{peak:.0f}"]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", default="balanced")
    parser.add_argument(
        "--memory", type=int, nargs="+", metavar="CHUNKS", help="images' sides, in chunks of 1024"
    )
    parser.add_argument("--sigma", type=float, default=25, help="for --memory; 0 skips the engine")
    arguments = parser.parse_args()
    if arguments.memory:
        rows = (memory_row(n * CHUNK, arguments.sigma, arguments.preset) for n in arguments.memory)
        print_table(["Image", "Size, MB", "Peak memory, MB"], rows)
        return
    large = [image for image in load_set(arguments.data, "set12").values() if len(image) == 512]
    strip = np.hstack([*large, large[0]])  # 512×3072, which is more than one piece
    rows = (difference_row(strip, sigma, arguments.preset) for sigma in (25, None))
    print_table(["Preset", "σ", "PSNR difference, dB", "Worst row or column, RMS"], rows)


if __name__ == "__main__":
    main()
