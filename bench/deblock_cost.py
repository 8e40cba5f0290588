"""Deblocking's time beside denoising's and ffmpeg's, or its peak memory on a 12 MP colour JPEG."""

import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import rrc_gpu

from .common import add_noise, data_parser, load_set, print_table, timed
from .deblock import run_spp
from .deblock_images import compress

_REPEATS = 3
_TIMED = (("draft", 20), ("fast", 20), ("balanced", 20), ("balanced", 90), ("best", 20))


def time_table(data: Path, workers: int | None) -> None:
    images = load_set(data, "classic5")
    megapixels = sum(image.size for image in images.values()) / 1e6
    noisy = [add_noise(image, 25, name) for name, image in images.items()]
    jobs: dict[str, list[Callable[[], object]]] = {
        "denoise balanced, σ 25": [partial(rrc_gpu.denoise, n, 25, workers=workers) for n in noisy]
    }
    for preset, quality in _TIMED:
        jobs[f"deblock {preset}, quality {quality}"] = [
            partial(rrc_gpu.deblock, compress(image, quality), preset=preset, workers=workers)
            for image in images.values()
        ]
    if shutil.which("ffmpeg"):
        jobs["ffmpeg spp, with its start-up"] = [
            partial(run_spp, compress(image, 20), image.shape, 6) for image in images.values()
        ]
    # Interleaved, so that a change in the machine's load meets every job.
    runs = [[[timed(job)[1] for job in row] for row in jobs.values()] for _ in range(_REPEATS)]
    seconds = np.min(runs, axis=0).sum(axis=1) / megapixels
    rows = ([n, f"{s:.2f}", f"{s / seconds[0]:.2f}"] for n, s in zip(jobs, seconds, strict=True))
    print_table(["classic5", "s per MP", "against denoise"], rows)


def memory_table(data: Path, workers: int | None) -> None:
    tiles = list(load_set(data, "colour").values())
    rows = [np.hstack([tiles[(i + j) % len(tiles)] for j in range(9)]) for i in range(7)]
    image = np.vstack(rows)[:3024, :4032]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "photo.jpg")
        path.write_bytes(compress(image, 85))
        command = [sys.executable, "-m", "rrc_gpu", "deblock", "--quiet", str(path)]
        subprocess.run(command + (["--workers", str(workers)] if workers else []), check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    print_table(["rrc-gpu deblock", "peak GB"], [["4032×3024, 4:2:0", f"{gigabytes:.2f}"]])


def main() -> None:
    tables = {"time": time_table, "memory": memory_table}
    parser = data_parser(__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    tables[arguments.table](arguments.data, arguments.workers)


if __name__ == "__main__":
    main()
