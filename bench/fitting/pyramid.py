"""Fit how each preset's pyramid merges its levels, for `presets/denoising.py`.

The scenes are busy photographs, smooth pictures and faint points, which must not fade.
"""

from collections import deque

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.interface import Backend, MergeSpec
from rrc_gpu.denoising.stages import Stage, stage_of
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.presets.denoising import PYRAMIDS

from ..common import data_parser
from .presets import Sample, make_samples, tuning_images, tuning_smooth, tuning_stacks

_WEIGHTS = {"busy": 3.0, "smooth": 1.0, "even": 0.04, "points": 1.0}


def points(side: int = 160) -> np.ndarray:
    random, layers = np.random.default_rng(0), np.zeros((2, side, side), np.float32)
    layers[:, *random.integers(side, size=(2, 50))] = random.uniform(40, 200, 50)
    return (layers[0] + 7 * gaussian_filter(layers[1, ::-1], 1.06))[None]


def level_results(backend: Backend, stage: Stage | None, sample: Sample) -> list[np.ndarray]:
    """What the passes make of each level, the finest first."""
    results, planes = list[np.ndarray](), sample.noisy
    while stage:
        row = next(row for row in stage.rows if row.serves(sample.sigma.item()))
        results += deque(row.loop.iterates(Site(backend), planes, sample.sigma), maxlen=1)
        stage, planes = stage.coarser and stage.coarser.stage, backend.halve(planes)
    return results


def gain(backend: Backend, sample: Sample, results: list[np.ndarray], spec: MergeSpec) -> float:
    merged = results[-1]
    for finer in results[-2::-1]:
        coarse, merged = merged, finer.copy()
        backend.merge(merged, coarse, sample.sigma, spec)
    return psnr(sample.clean, merged) - psnr(sample.clean, results[0])


def fit(backend: Backend, preset: str, kinds: dict[str, list[Sample]]) -> None:
    def results_of(sample: Sample) -> list[np.ndarray]:
        frames = sample.clean.shape[1] if sample.clean.ndim == 4 else 1
        stage = stage_of(preset, "rrc", sample.clean.shape[-2:], frames)
        return level_results(backend, stage, sample)

    cases = {kind: [(s, results_of(s)) for s in samples] for kind, samples in kinds.items()}

    def gains(logs: np.ndarray) -> dict[str, float]:
        spec = MergeSpec(*np.exp(logs).tolist())
        return {k: float(np.mean([gain(backend, *c, spec) for c in v])) for k, v in cases.items()}

    def loss(logs: np.ndarray) -> float:
        return -sum(_WEIGHTS[kind] * value for kind, value in gains(logs).items())

    simplex = np.log(PYRAMIDS[preset].merge) + 0.4 * np.eye(4, 3, -1)
    options = {"initial_simplex": simplex, "maxfev": 50}
    best = minimize(loss, simplex[0], method="Nelder-Mead", options=options).x
    print(f"{preset}: {MergeSpec(*np.exp(best).round(3).tolist())}")
    print(*(f"{kind} {value:+.3f} dB" for kind, value in gains(best).items()), sep=", ", flush=True)


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=PYRAMIDS, default=list(PYRAMIDS))
    parser.add_argument("--stacks", action="store_true", help="fit the pyramid of stacks")
    arguments = parser.parse_args()
    scenes = {
        "busy": tuning_images(arguments.data, 4),
        "smooth": tuning_smooth(arguments.data, 0),
        "even": {"even": np.zeros((1, 192, 192), np.float32)},
        "points": {"points": points()},
    }
    if arguments.stacks:
        smooth = list(scenes["smooth"].items())[::3]
        scenes = {
            "busy": dict(list(tuning_stacks(arguments.data).items())[:4]),
            "smooth": {
                n: np.stack([s[:, t : t + 128, :128] for t in range(8)], 1) for n, s in smooth
            },
            "even": {"even": np.zeros((1, 8, 96, 96), np.float32)},
        }
    kinds = {k: make_samples(v, 15) + make_samples(v, 40) for k, v in scenes.items()}
    for preset in arguments.preset:
        fit(select_backend("cpu", 1), preset, kinds)


if __name__ == "__main__":
    main()
