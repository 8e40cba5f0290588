"""PSNR, CPU time and peak memory beside another install of rrc-gpu, such as the last release.

python -m bench.release DATA --against PYTHON

Each run is a fresh process on one thread, and the two installs take turns. Time is the sum of
each image's least over the repeats. Memory is the process's peak, with Python and the images.
"""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.cli.options import count

from .common import add_noise, data_parser, describe_machine, load_set, print_table
from .deblock_images import compress
from .noise import photographs
from .processes import run_python

SETS = ("set12", "colour", "cc15", "classic5", "fmd")

# The other install has only its public names, and maybe another NumPy, so arrays travel as .npy.
# The peak is VmHWM, because `ru_maxrss` starts from the size of the parent.
_WORKER = """
import json, sys, time
from pathlib import Path
import numpy as np
import rrc_gpu

folder, options = Path(sys.argv[1]), json.loads(sys.argv[2])

def restore(source):
    if isinstance(source, bytes):
        return rrc_gpu.deblock(source, **options)
    return rrc_gpu.denoise(source, channel_axis=-1 if source.ndim == 3 else None, **options)

def read(path):
    return path.read_bytes() if path.suffix == ".jpg" else np.load(path)

restore(read(next(folder.glob("warm-up.*"))))
seconds = []
for path in sorted(folder.glob("*.in.*")):
    source = read(path)
    start = time.process_time()
    restored = restore(source)
    seconds.append(time.process_time() - start)
    np.save(folder / f"{path.name.split('.')[0]}.out.npy", restored)
    del source, restored
peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(int(peak) / 1024, *seconds)
"""


class Case(NamedTuple):
    label: str
    pairs: list[tuple[np.ndarray, np.ndarray | bytes]]
    """Each clean image, with the noisy array or the JPEG to restore."""
    warm_up: np.ndarray | bytes
    options: dict[str, Any]


class Figures(NamedTuple):
    psnr: float
    mebibytes: float
    seconds: float


def cases(name: str, arguments: argparse.Namespace) -> Iterator[Case]:
    if name == "cc15":
        pairs = list(photographs(arguments.data).values())[: arguments.images]
        yield Case("cc15, blind", [*pairs], pairs[0][1][:64, :64], {})
        return
    if name == "fmd":  # its truths are smooth pictures, which get noise of a given σ
        found = {stem: pair[0] for stem, pair in photographs(arguments.data, name).items()}
    else:
        found = load_set(arguments.data, name)
    images = list(found.items())[: arguments.images]
    corner = images[0][1][:64, :64]
    if name == "classic5":
        for quality in arguments.quality:
            yield Case(
                f"{name}, quality {quality}",
                [(clean, compress(clean, quality)) for _, clean in images],
                compress(corner, quality),
                {},
            )
        return
    for sigma in arguments.sigma or [30 if name == "fmd" else 25]:
        yield Case(
            f"{name}, σ {sigma:g}",
            [(clean, add_noise(clean, sigma, stem)) for stem, clean in images],
            add_noise(corner, sigma, name),
            {"sigma": sigma},
        )


def save(folder: Path, stem: str, source: np.ndarray | bytes) -> None:
    if isinstance(source, bytes):
        (folder / f"{stem}.jpg").write_bytes(source)
    else:
        np.save(folder / f"{stem}.npy", source)


def measure(python: str, folder: Path, case: Case, preset: str) -> list[float]:
    """PSNR, peak memory, and the time of each image."""
    options = json.dumps({**case.options, "preset": preset, "backend": "cpu", "workers": 1})
    printed = run_python(python, "-c", _WORKER, folder, options)
    scores = [
        psnr(clean, np.load(folder / f"{index}.out.npy"))
        for index, (clean, _) in enumerate(case.pairs)
    ]
    return [float(np.mean(scores)), *map(float, printed.split())]


def compare(case: Case, preset: str, against: str, repeats: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        save(folder, "warm-up", case.warm_up)
        for index, (_, source) in enumerate(case.pairs):
            save(folder, f"{index}.in", source)
        runs = [
            [measure(python, folder, case, preset) for python in (against, sys.executable)]
            for _ in range(repeats)
        ]
    other, this = (Figures(a, b, sum(times)) for a, b, *times in np.min(runs, axis=0))
    return [
        *(case.label, preset),
        *(f"{other.psnr:.3f}", f"{this.psnr:.3f}", f"{this.psnr - other.psnr:+.3f}"),
        *(f"{other.seconds:.2f}", f"{this.seconds:.2f}", f"{this.seconds / other.seconds:.2f}"),
        *(f"{other.mebibytes:.0f}", f"{this.mebibytes:.0f}"),
        f"{this.mebibytes / other.mebibytes:.2f}",
    ]


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--against", required=True, metavar="PYTHON", help="the other install")
    parser.add_argument(
        "--set", nargs="+", choices=SETS, default=["set12", "fmd", "cc15", "classic5"]
    )
    parser.add_argument("--preset", nargs="+", default=["balanced"])
    parser.add_argument("--sigma", nargs="+", type=float, help="default: 25, or 30 for fmd")
    parser.add_argument("--quality", nargs="+", type=int, default=[10], help="classic5")
    parser.add_argument("--repeats", type=count, default=3)
    parser.add_argument("--images", type=count, metavar="N", help="only the first N of each set")
    arguments = parser.parse_args()
    if not shutil.which(arguments.against):
        raise SystemExit(f"{arguments.against}: not a program")
    print(describe_machine())
    print_table(
        (
            *("set", "preset", "other, dB", "this, dB", "difference"),
            *("other, CPU s", "this, CPU s", "ratio", "other, MiB", "this, MiB", "ratio"),
        ),
        (
            compare(case, preset, arguments.against, arguments.repeats)
            for name in arguments.set
            for case in cases(name, arguments)
            for preset in arguments.preset
        ),
    )


if __name__ == "__main__":
    main()
