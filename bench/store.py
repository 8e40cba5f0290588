"""An OME-Zarr of ten times a worker's memory limit on a local cluster, whole and after a kill.

python -m bench.store

The store holds float64. Its specimen fills one row of tiles in twelve. The rest is an even
background, which is read and written but has no noise to remove.
"""

import argparse
import filecmp
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import skimage.data
import zarr
from distributed import Client, LocalCluster
from ome_zarr_models import open_ome_zarr

from rrc_gpu.io.sniffing import files_in

from .common import describe_machine, print_table

_DEPTH, _TILE, _TILES_ACROSS = 32, 256, 8


def write_store(path: Path, size: float) -> int:
    """Returns the bytes of its finest level, which are at least `size`."""
    rows = -(-int(size) // (8 * _DEPTH * _TILE**2 * _TILES_ACROSS))
    root, rng = zarr.open_group(path, mode="w"), np.random.default_rng(0)
    shape = np.array([_DEPTH, rows * _TILE, _TILES_ACROSS * _TILE])
    levels = [
        root.create_array(
            str(n),
            shape=(shape >> (0, n, n)).tolist(),
            dtype="f8",
            chunks=(_DEPTH, 128, 128),
            dimension_names=list("zyx"),
        )
        for n in (0, 1)
    ]
    specimen = np.stack(
        [skimage.data.camera()[t : t + _TILE, 99 : 99 + _TILE] for t in range(_DEPTH)]
    )
    for y, x in np.ndindex(rows, _TILES_ACROSS):
        tile = rng.normal(specimen, 15).round() if 12 * y < rows else np.ones(specimen.shape)
        for n, level in enumerate(levels):
            side = _TILE >> n
            level[:, y * side : (y + 1) * side, x * side : (x + 1) * side] = tile[
                :, :: 2**n, :: 2**n
            ]
    datasets = [
        {"path": str(n), "coordinateTransformations": [{"type": "scale", "scale": [1, 2**n, 2**n]}]}
        for n in (0, 1)
    ]
    axes = [{"name": name, "type": "space"} for name in "zyx"]
    root.update_attributes(
        {"ome": {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}}
    )
    return levels[0].nbytes


def peak_megabytes() -> int:
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=500e6, help="a worker's memory, in bytes")
    limit = parser.parse_args().limit
    print(describe_machine())
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(host="127.0.0.1", memory_limit=int(limit), **settings) as cluster,
        Client(cluster) as client,
    ):
        source, whole, resumed = (Path(name, f"{stem}.zarr") for stem in ("in", "whole", "resumed"))
        size, workers = write_store(source, 10 * limit), set(client.nthreads())
        command = [sys.executable, "-m", "rrc_gpu", "denoise", str(source), "--preset", "draft"]
        command += ["-q", "--resume", "--scheduler", cluster.scheduler_address, "-o"]
        start = time.perf_counter()
        subprocess.run([*command, whole], check=True)
        seconds = time.perf_counter() - start
        with subprocess.Popen([*command, resumed]) as process:
            time.sleep(seconds / 3)
            process.kill()
        looked_finished = resumed.exists()
        subprocess.run([*command, resumed], check=True)
        keys = list(files_in(whole))
        equal = keys == list(files_in(resumed)) == filecmp.cmpfiles(whole, resumed, keys, False)[0]
        figures = {
            "finest level": f"{size / 1e9:.1f} GB",
            "time": f"{seconds:.0f} s",
            "a worker's peak memory": f"{max(client.run(peak_megabytes).values())} MB",
            "workers lost": len(workers - set(client.nthreads())),
            "the killed job left an output": looked_finished,
            "resumed equals uninterrupted": equal,
            "ome-zarr-models opens": type(
                open_ome_zarr(zarr.open_group(resumed, mode="r"))
            ).__name__,
        }
        print_table(("the store", "figure"), figures.items())


if __name__ == "__main__":
    main()
