"""Quality and speed beside BM3D and non-local means, in one run and on all cores."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import BACKEND_NAMES

from .common import add_noise, data_parser, describe_machine, load_set, print_table, timed

Method = Callable[[np.ndarray, float], np.ndarray]


def run_ours(noisy: np.ndarray, sigma: float, preset: str, backend: str) -> np.ndarray:
    axis = -1 if noisy.ndim == 3 else None
    return rrc_gpu.denoise(noisy, sigma, channel_axis=axis, preset=preset, backend=backend)


def run_bm3d(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return 255 * (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, sigma / 255)


def run_skimage(noisy: np.ndarray, sigma: float) -> np.ndarray:
    """Settings as in scikit-image's own example."""
    from skimage.restoration import denoise_nl_means

    axis = -1 if noisy.ndim == 3 else None
    return denoise_nl_means(noisy, 5, 6, h=0.6 * sigma, sigma=sigma, channel_axis=axis)


def run_opencv(noisy: np.ndarray, sigma: float) -> np.ndarray:
    """OpenCV takes 8 bits only. h = σ is the usual choice."""
    import cv2

    return cv2.fastNlMeansDenoising(np.rint(noisy).clip(0, 255).astype(np.uint8), h=sigma)


PEERS: dict[str, Method] = {
    "bm3d": run_bm3d,
    "scikit-image NLM": run_skimage,
    "OpenCV NLM": run_opencv,
}


def measure(
    methods: dict[str, Method], images: dict[str, np.ndarray], sigma: float
) -> Iterator[tuple[str, float, float]]:
    """Each method's mean PSNR and total seconds. They take turns, so that load hits all alike."""
    warm_up = add_noise(next(iter(images.values()))[:64, :64], sigma, "")
    for method in methods.values():
        method(warm_up, sigma)
    scores: dict[str, list[tuple[float, float]]] = {name: [] for name in methods}
    for stem, clean in images.items():
        noisy = add_noise(clean, sigma, stem)
        for name, method in methods.items():
            restored, seconds = timed(partial(method, noisy, sigma))
            scores[name].append((psnr(clean, restored), seconds))
    for name, pairs in scores.items():
        qualities, times = zip(*pairs, strict=True)
        yield name, float(np.mean(qualities)), sum(times)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--set", default="set12")
    parser.add_argument("--sigma", nargs="+", type=float, default=[25])
    parser.add_argument("--preset", nargs="+", default=["fast", "balanced", "best"])
    parser.add_argument("--backend", choices=BACKEND_NAMES, default="cpu")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--json", type=Path, help="also write the last table here, for the plot")
    arguments = parser.parse_args()
    if arguments.backend == "cuda":
        from . import gpu

        gpu.main(arguments.data)
        return
    images = load_set(arguments.data, arguments.set)
    ours: dict[str, Method] = {
        preset: partial(run_ours, preset=preset, backend=arguments.backend)
        for preset in arguments.preset
    }
    print(describe_machine())
    for sigma in arguments.sigma:
        rows = list(measure(ours if arguments.no_peers else ours | PEERS, images, sigma))
        bm3d = {name: seconds for name, _, seconds in rows}.get("bm3d")
        print_table(
            [f"{arguments.set}, σ {sigma:g}", "PSNR, dB", "seconds", "speed against bm3d"],
            (
                (name, f"{quality:.3f}", f"{seconds:.2f}", f"{bm3d / seconds:.1f}×" if bm3d else "")
                for name, quality, seconds in rows
            ),
        )
    if arguments.json:
        points = [{"name": n, "ours": n in ours, "psnr": q, "seconds": s} for n, q, s in rows]
        arguments.json.write_text(json.dumps(points, indent=1))


if __name__ == "__main__":
    main()
