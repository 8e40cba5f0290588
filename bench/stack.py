"""The peak memory of `rrc-gpu denoise` against a stack's length, and the cost of its refusals.

    python -m bench.stack [--only stacks|pipes|refusals]

It makes its own files, and needs Linux, and for the pipes ffmpeg.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

from .common import describe_machine, print_table

SIDE = 96
LENGTHS = (200, 2000)
_PEAK = r"VmHWM:\s*(\d+) kB"
# The child reports for itself: the peak that a parent is told includes the parent's own.
_CHILD = """
import resource, sys, time
resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
from rrc_gpu.cli import main
status = main(["denoise", "--quiet", *sys.argv[2:]])
print(time.process_time(), open("/proc/self/status").read())
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def run(path: Path, *flags: str, status: int = 0, address_space: int = -1) -> Run:
    command = [sys.executable, "-c", _CHILD, str(address_space), str(path), *flags]
    start = time.perf_counter()
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - start
    peak = re.search(_PEAK, result.stdout)
    if result.returncode != status or not peak or len(result.stderr.splitlines()) != status:
        raise SystemExit(f"{path}: exit status {result.returncode}\n{result.stderr}")
    cpu_seconds = result.stdout.partition(" Name:")[0].split()[-1]  # after any --json line
    return Run(seconds, float(cpu_seconds), int(peak[1]) * 1024 / 1e6)


def stack_rows(folder: Path) -> Iterator[list[str]]:
    """A still scene under fresh noise, so that the frames are joined."""
    rng = np.random.default_rng(0)
    scene = np.kron(rng.uniform(500, 1500, (SIDE // 8, SIDE // 8)), np.ones((8, 8)))
    cases: list[tuple[str, str, tuple[str, ...]]] = [
        ("ImageJ", "a.tif", ()),
        ("OME, Deflate, two interleaved channels", "a.ome.tif", ()),
        (".npy, with --json", "a.npy", ("--json",)),
    ]
    for label, name, flags in cases:
        peaks = []
        for length in LENGTHS:
            path = folder / f"{length}-{name}"
            stack = rng.normal(scene, 50, (length, SIDE, SIDE)).astype(np.float32)
            if name == "a.npy":
                np.save(path, stack)
            elif name == "a.tif":
                tifffile.imwrite(path, stack, imagej=True, metadata={"axes": "TYX"})
            else:
                stack = stack.reshape(-1, 2, SIDE, SIDE)
                tifffile.imwrite(path, stack, compression="zlib", metadata={"axes": "TCYX"})
            peaks.append(run(path, "--preset", "fast", *flags).megabytes)
        yield _memory_row(label, peaks)


def pipe_rows() -> Iterator[list[str]]:
    """A moving test card from one ffmpeg to another, which must get every frame."""
    # Standard output carries the video, so the child reports on standard error.
    child = _CHILD.replace(".read())", ".read(), file=sys.stderr)")
    card = f"testsrc2={SIDE}x{SIDE},noise=alls=30:allf=t"
    for pixels in ("yuv420p", "gray10le"):
        peaks = []
        for length in LENGTHS:
            line = (
                f"ffmpeg -v error -f lavfi -i {card} -frames {length} -pix_fmt {pixels} -strict -1 "
                '-f yuv4mpegpipe - | "$0" -c "$1" -1 - -o - --preset fast | '
                "ffmpeg -v error -i - -f framecrc - | grep -vc '^#'"
            )
            command = ["bash", "-o", "pipefail", "-c", line, sys.executable, child]
            result = subprocess.run(command, capture_output=True, text=True, check=False)
            peak = re.search(_PEAK, result.stderr)
            if result.returncode or not peak or int(result.stdout) != length:
                raise SystemExit(f"{pixels}: exit status {result.returncode}\n{result.stderr}")
            peaks.append(int(peak[1]) * 1024 / 1e6)
        yield _memory_row(pixels, peaks)


def _memory_row(label: str, peaks: list[float]) -> list[str]:
    return [label, *(f"{peak:.0f} MB" for peak in peaks), f"{peaks[1] / peaks[0]:.2f}"]


def refusal_rows(folder: Path) -> Iterator[list[str]]:
    path = folder / "bad"
    tifffile.imwrite(path, np.zeros((2000, 64, 64), np.uint8), compression="zlib")
    files = {
        "empty": b"",
        "not an image": bytes(100_000_000),
        "a header that claims 60000×60000": b"P6 60000 60000 255\n",
        "a 2,000-page TIFF, cut at the last page": path.read_bytes()[:-100],
    }
    for name, data in files.items():
        path.write_bytes(data)
        cost = run(path, status=1, address_space=10**9)
        yield [
            name,
            f"{cost.seconds:.2f} s",
            f"{cost.cpu_seconds:.2f} s",
            f"{cost.megabytes:.0f} MB",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("stacks", "pipes", "refusals"))
    only = parser.parse_args().only
    print(describe_machine())
    lengths = [f"{length} frames" for length in LENGTHS]
    with tempfile.TemporaryDirectory() as folder:
        if only in (None, "stacks"):
            print_table(["Stack", *lengths, "Ratio"], stack_rows(Path(folder)))
        if only in (None, "pipes"):
            print_table(["Piped video", *lengths, "Ratio"], pipe_rows())
        if only in (None, "refusals"):
            print_table(["Refused, within 1 GB", "Time", "CPU", "Peak"], refusal_rows(Path(folder)))


if __name__ == "__main__":
    main()
