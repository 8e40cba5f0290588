"""Fit the constants of the WNNM and NNM presets on the `tuning` set, by Nelder-Mead on PSNR."""

from collections import deque
from typing import Any

import numpy as np
from scipy.optimize import minimize

from rrc_gpu import Recipe
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.interface import Backend, Rule
from rrc_gpu.denoising.loops import RecipeLoop
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.presets.baselines import BASELINES, FITTED, Constants, baseline_recipe
from rrc_gpu.presets.recipe import PRESET_NAMES
from rrc_gpu.presets.tables import table_path

from ..common import data_parser
from .presets import Sample, make_samples, tuning_images
from .tables import add_write_flag, format_records

_FIRST_STEP = 0.25  # in the logarithm


def mean_psnr(backend: Backend, samples: list[Sample], recipe: Recipe, method: Rule) -> float:
    scores = []
    for clean, noisy, sigma in samples:
        (result,) = deque(
            RecipeLoop(recipe, method).iterates(Site(backend), noisy, sigma), maxlen=1
        )
        scores.append(psnr(clean, result))
    return float(np.mean(scores))


def fit(backend: Backend, samples: list[Sample], row: dict[str, Any], trials: int) -> float:
    """Refit a row of the table in place, and return its PSNR."""
    method, preset, sigma = row["method"], row["preset"], row["sigma"]
    names = [name for name in Constants._fields if (method, name) != ("nnm", "noise_gain")]
    start = np.array([row[name] for name in names])

    def move_to(logarithms: np.ndarray) -> None:
        moved = (float(f"{value:.3g}") for value in start * np.exp(logarithms))
        row.update(zip(names, moved, strict=True))
        row["feedback"] = min(row["feedback"], 1.0)

    def loss(logarithms: np.ndarray) -> float:
        move_to(logarithms)
        recipe = baseline_recipe(preset, sigma, Constants(*(row[n] for n in Constants._fields)))
        return -mean_psnr(backend, samples, recipe, method)

    simplex = _FIRST_STEP * np.eye(len(start) + 1, len(start), -1)
    options = {"initial_simplex": simplex, "maxfev": trials, "xatol": 0.3, "fatol": 0.003}
    best = minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    move_to(best.x)
    return -best.fun


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--method", nargs="+", choices=BASELINES, default=list(BASELINES))
    parser.add_argument("--preset", nargs="+", choices=PRESET_NAMES, default=PRESET_NAMES)
    parser.add_argument("--images", type=int, default=4, help="how many tuning images to use")
    parser.add_argument("--side", type=int, default=96, help="the side of the crop from each")
    parser.add_argument("--trials", type=int, default=30, help="the most trials for one row")
    parser.add_argument("--workers", type=int)
    add_write_flag(parser)
    arguments = parser.parse_args()
    images = tuning_images(arguments.data, arguments.images)
    crops = {name: image[:, : arguments.side, : arguments.side] for name, image in images.items()}
    backend = select_backend("auto", arguments.workers)
    for row in FITTED:
        if row["method"] in arguments.method and row["preset"] in arguments.preset:
            score = fit(backend, make_samples(crops, row["sigma"]), row, arguments.trials)
            print(f"# {score:.2f} dB\n{format_records([row])}", flush=True)
    if arguments.write:
        comment = table_path("baselines").read_text("utf-8").partition("\n")[0]
        table_path("baselines").write_text(f"{comment}\n{format_records(FITTED)}\n", "utf-8")


if __name__ == "__main__":
    main()
