"""What the reference spectrum ψ buys: `balanced` on Set12 at σ 25, with it and without.

The preset's other constants were fitted with ψ, so both forms are also refitted, in the same way.
"""

from dataclasses import replace

import numpy as np

import rrc_gpu
from rrc_gpu import Recipe
from rrc_gpu.analysis.metrics import psnr
from rrc_gpu.backends import select_backend
from rrc_gpu.presets.denoising import TUNED

from ..common import add_noise, data_parser, load_set, print_table
from ..fitting.presets import Sample, improve, make_samples, run, tuning_images

SIGMA = 25
TUNING_IMAGES = 8
ROUNDS = 4


def refitted(recipe: Recipe, samples: list[Sample]) -> Recipe:
    """A κ of 0 stays 0, since `improve` moves constants by factors."""
    backend = select_backend("auto")
    trial = run(backend, samples, recipe)
    for _ in range(ROUNDS):
        trial = improve(backend, samples, trial)
    return trial.recipe


def scores(images: dict[str, np.ndarray], recipe: Recipe) -> list[float]:
    return [
        psnr(clean, rrc_gpu.denoise(add_noise(clean, SIGMA, name), SIGMA, preset=recipe))
        for name, clean in images.items()
    ]


def comparison(images: dict[str, np.ndarray], with_psi: Recipe, without: Recipe) -> list[str]:
    gains = np.subtract(scores(images, with_psi), scores(images, without))
    return [f"{gain:+.3f}" for gain in (gains.mean(), gains.min(), gains.max())]


def main() -> None:
    data = data_parser(__doc__).parse_args().data
    images = load_set(data, "set12")
    samples = make_samples(tuning_images(data, TUNING_IMAGES), SIGMA)
    row = TUNED["balanced"][SIGMA]
    without = replace(row, passes=tuple(replace(step, reference_gain=0) for step in row.passes))
    pairs = {
        "As they are": (row, without),
        "Refitted for each": (refitted(row, samples), refitted(without, samples)),
    }
    print_table(
        ["The other constants", "Mean gain from ψ, dB", "Least", "Most"],
        ([label, *comparison(images, *pair)] for label, pair in pairs.items()),
    )


if __name__ == "__main__":
    main()
