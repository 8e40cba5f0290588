"""Fit the constants of the WNNM and NNM presets on the `tuning` set, by Nelder-Mead on PSNR."""

from collections import deque

import numpy as np
from scipy.optimize import minimize

from rrc_gpu import Recipe
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.interface import Backend, Rule
from rrc_gpu.presets.baselines import FITTED, Constants, baseline_recipe
from rrc_gpu.presets.recipe import PRESET_NAMES
from rrc_gpu.restore.loops import RecipeLoop
from rrc_gpu.restore.transforms import Site

from ..common import data_parser
from .presets import Sample, make_samples, tuning_images

_FIRST_STEP = 0.25  # in the logarithm


def mean_psnr(backend: Backend, samples: list[Sample], recipe: Recipe, method: Rule) -> float:
    scores = []
    for clean, noisy, sigma in samples:
        (result,) = deque(
            RecipeLoop(recipe, method).iterates(Site(backend), noisy, sigma), maxlen=1
        )
        scores.append(psnr(clean, result))
    return float(np.mean(scores))


def fit(
    backend: Backend, samples: list[Sample], method: Rule, preset: str, sigma: int, trials: int
) -> tuple[tuple[float, ...], float]:
    start = np.array(FITTED[method][preset][sigma])

    def values(logarithms: np.ndarray) -> tuple[float, ...]:
        moved = [float(f"{value:.3g}") for value in start * np.exp(logarithms)]
        moved[2] = min(moved[2], 1.0)  # the feedback is a share
        return tuple(moved)

    def loss(logarithms: np.ndarray) -> float:
        recipe = baseline_recipe(preset, sigma, Constants(*values(logarithms)))
        return -mean_psnr(backend, samples, recipe, method)

    simplex = _FIRST_STEP * np.eye(len(start) + 1, len(start), -1)
    options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.3, "fatol": 0.003}
    best = minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return values(best.x), -best.fun


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--method", nargs="+", choices=FITTED, default=list(FITTED))
    parser.add_argument("--preset", nargs="+", choices=PRESET_NAMES, default=PRESET_NAMES)
    parser.add_argument("--images", type=int, default=4, help="how many tuning images to use")
    parser.add_argument("--side", type=int, default=96, help="the side of the crop from each")
    parser.add_argument("--trials", type=int, default=30, help="the most trials for one row")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    images = tuning_images(arguments.data, arguments.images)
    crops = {name: image[: arguments.side, : arguments.side] for name, image in images.items()}
    backend = select_backend("auto", arguments.workers)
    for method in arguments.method:
        for preset in arguments.preset:
            for sigma in FITTED[method].get(preset, ()):
                samples = make_samples(crops, sigma)
                row, score = fit(backend, samples, method, preset, sigma, arguments.trials)
                print(f"{sigma}: {row},  # {method}, {preset}: {score:.2f} dB", flush=True)


if __name__ == "__main__":
    main()
