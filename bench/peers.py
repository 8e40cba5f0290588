"""PSNR and CPU time on one thread, beside three BM3Ds, non-local means and FFDNet.

Each peer is installed in an environment of its own on first use, but FFDNet runs in this one, and
needs torch and h5py. With --json, methods that are not run keep the figures that the file has for
them, so the slow ones need to run only once.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import BACKEND_NAMES
from rrc_gpu.cli.options import count
from rrc_gpu.presets.recipe import PRESET_NAMES

from .common import add_noise, data_parser, describe_machine, load_set, print_table
from .processes import environment, run_python

OURS = "rrc-gpu"
REQUIREMENTS = {
    "bm3dcpu": ("vapoursynth==77", "vapoursynth-bm3dcpu==2.17", "numpy"),
    "bm3d-3": ("bm3d==3.0.9",),
    "bm3d-4": ("bm3d==4.0.3",),
    "nlm": ("scikit-image", "opencv-python-headless"),
    "ffdnet": (),
}
_WORKER = Path(__file__).with_name("peer_worker.py")
_SAME_QUALITY = 0.05  # dB


class Method(NamedTuple):
    name: str
    family: str
    function: str
    """In peer_worker.py."""
    options: dict[str, Any]


PEERS = (
    *(
        Method(f"BM3DCPU, step {step}", "bm3dcpu", "bm3dcpu", {"block_step": step})
        for step in (8, 6, 4, 3, 2, 1)
    ),
    Method("bm3d 3.0.9", "bm3d-3", "bm3d", {}),
    Method("bm3d 4.0.3", "bm3d-4", "bm3d", {}),
    Method("scikit-image NLM", "nlm", "skimage_nlm", {}),
    Method("OpenCV NLM", "nlm", "opencv_nlm", {}),
)


class Point(NamedTuple):
    case: str
    """The images and σ. Only points of one case compare."""
    name: str
    family: str
    psnr: float
    seconds: float
    """Of CPU time, per megapixel."""


def read_points(path: Path) -> list[Point]:
    try:
        return [Point(**fields) for fields in json.loads(path.read_text())]
    except (OSError, ValueError, TypeError) as error:
        raise SystemExit(f"{path}: not a file of bench.peers: {error}") from None


def measure(
    methods: list[Method], pythons: dict[str, Path], images: dict[str, np.ndarray], sigma: float
) -> np.ndarray:
    """Each method's PSNR and seconds per megapixel. They take turns, so load hits all alike."""
    totals = np.zeros((len(methods), 2))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, clean in images.items():
            np.save(folder / "noisy.npy", add_noise(clean, sigma, stem))
            for total, method in zip(totals, methods, strict=True):
                options = json.dumps({"sigma": sigma, **method.options})
                out = run_python(pythons[method.family], _WORKER, folder, method.function, options)
                total += psnr(clean, np.load(folder / "restored.npy")), float(out)
    return totals / (len(images), sum(i.shape[0] * i.shape[1] for i in images.values()) / 1e6)


def rival(point: Point, points: list[Point]) -> Point | None:
    """The fastest BM3D that is as good, or else the fastest of those that come nearest."""
    bm3ds = [other for other in points if other.family.startswith("bm3d")]
    best = max((other.psnr for other in bm3ds), default=0)
    least = point.psnr if best >= point.psnr else best - _SAME_QUALITY
    return min((p for p in bm3ds if p.psnr >= least), key=lambda p: p.seconds, default=None)


def rows(fresh: list[Point], kept: list[Point]) -> Iterator[list[str]]:
    for point in fresh + kept:
        comparison = ["", ""]
        if point.family == OURS and (other := rival(point, fresh + kept)):
            comparison = [
                f"{other.name} ({other.psnr - point.psnr:+.2f} dB)",
                f"{other.seconds / point.seconds:.1f}×",
            ]
        name = f"{point.name} (earlier run)" if point in kept else point.name
        yield [name, f"{point.psnr:.3f}", f"{point.seconds:.3f}", *comparison]


def parse_arguments() -> argparse.Namespace:
    parser = data_parser(__doc__)
    parser.add_argument("--set", default="set12")
    parser.add_argument("--images", type=count, metavar="N", help="only the first N of the set")
    parser.add_argument("--sigma", nargs="+", type=float, default=[25])
    parser.add_argument("--preset", nargs="*", choices=PRESET_NAMES)
    parser.add_argument("--backend", choices=BACKEND_NAMES, default="cpu")
    parser.add_argument("--peers", nargs="*", choices=REQUIREMENTS, help="by default, all")
    parser.add_argument("--environments", type=Path, default=Path("build/peers"), metavar="FOLDER")
    parser.add_argument("--python", default="python3.12", help="what those are made from")
    parser.add_argument("--json", type=Path, help="keep the figures here, for the plot too")
    parser.set_defaults(preset=["draft", "fast", "balanced", "best"], peers=list(REQUIREMENTS))
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    if arguments.backend == "cuda":
        from .gpu import timing

        timing.main(arguments.data)
        return
    images = dict(list(load_set(arguments.data, arguments.set).items())[: arguments.images])
    stored = read_points(arguments.json) if arguments.json and arguments.json.exists() else []
    pythons = dict.fromkeys((OURS, "ffdnet"), Path(sys.executable)) | {
        family: environment(arguments.environments / family, REQUIREMENTS[family], arguments.python)
        for family in arguments.peers
        if REQUIREMENTS[family]
    }
    methods = [
        Method(preset, OURS, "ours", {"preset": preset, "backend": arguments.backend})
        for preset in arguments.preset
    ] + [peer for peer in PEERS if peer.family in arguments.peers]
    if "ffdnet" in arguments.peers:
        weights = {"weights": str(arguments.data / "ffdnet")}
        methods.append(Method("FFDNet", "ffdnet", "ffdnet", weights))
    names = {method.name for method in methods}
    label = f"{len(images)} of {arguments.set}" if arguments.images else arguments.set
    print(describe_machine())
    for sigma in arguments.sigma:
        case = f"{label}, σ {sigma:g}"
        figures = measure(methods, pythons, images, sigma).tolist()
        fresh = [Point(case, m.name, m.family, *f) for m, f in zip(methods, figures, strict=True)]
        stored = [point for point in stored if point.case != case or point.name not in names]
        print_table(
            [case, "PSNR, dB", "CPU s per megapixel", "its rival among BM3Ds", "speed against it"],
            rows(fresh, [point for point in stored if point.case == case]),
        )
        stored += fresh
        if arguments.json:
            arguments.json.write_text(json.dumps([point._asdict() for point in stored], indent=1))


if __name__ == "__main__":
    main()
