"""Derive the constants of the denoising presets from the `tuning` set.

Each pass keeps the geometry that the preset gives it. The constants are fitted by Gauss-Newton on
the error of the restored pixels, which needs far fewer runs than a search on PSNR alone would.
"""

import math
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from rrc_gpu import Pass, Recipe
from rrc_gpu.backends import select_backend
from rrc_gpu.backends.seam import Backend
from rrc_gpu.presets.denoising import TUNED
from rrc_gpu.restore.denoising import recipe_pass

from .common import add_noise, data_parser, load_set

_FIRST_PASS = ("shrinkage", "noise_gain", "bandwidth", "reference_gain")
_LATER_PASSES = (*_FIRST_PASS, "feedback")
# Steps in the logarithm, large enough to stand out from the changes that near-ties cause.
_PROBES = {
    "shrinkage": 0.15,
    "noise_gain": 0.08,
    "bandwidth": 0.5,
    "reference_gain": 0.3,
    "feedback": 0.2,
}

Knob = tuple[int, str]


class Sample(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    sigma: np.ndarray


class Trial(NamedTuple):
    recipe: Recipe
    estimates: list[list[np.ndarray]]
    """Each sample's input, then its estimate after each pass."""
    errors: list[np.ndarray]

    @property
    def psnr(self) -> float:
        return float(np.mean([10 * np.log10(255**2 / np.mean(e**2)) for e in self.errors]))


def make_samples(images: dict[str, np.ndarray], sigma: float) -> list[Sample]:
    noise = np.full((1, 1, 1), sigma, np.float32)
    centred = {name: image[None].astype(np.float32) - 128 for name, image in images.items()}
    return [Sample(clean, add_noise(clean, sigma, name), noise) for name, clean in centred.items()]


def run(
    backend: Backend, samples: list[Sample], recipe: Recipe, base: Trial | None = None, same: int = 0
) -> Trial:
    """Restore the samples, taking the first `same` passes from `base`."""
    histories = []
    for number, (_, noisy, sigma) in enumerate(samples):
        history = base.estimates[number][: same + 1] if base else [noisy]
        for index in range(len(history) - 1, len(recipe.passes)):
            history.append(recipe_pass(backend, noisy, history[-1].copy(), sigma, recipe, index))
        histories.append(history)
    errors = [(h[-1] - s.clean).ravel() for h, s in zip(histories, samples, strict=True)]
    return Trial(recipe, histories, errors)


def turned(recipe: Recipe, steps: dict[Knob, float]) -> Recipe:
    passes = list(recipe.passes)
    for (index, name), step in steps.items():
        value = getattr(passes[index], name) * math.exp(step * _PROBES[name])
        value = float(f"{min(value, 1) if name == 'feedback' else value:.3g}")
        passes[index] = replace(passes[index], **{name: value})
    return replace(recipe, passes=tuple(passes))


def improve(backend: Backend, samples: list[Sample], base: Trial) -> Trial:
    """One Gauss-Newton step. Differences are central: near-ties would bias one-sided ones."""
    knobs = [
        (index, name)
        for index in range(len(base.recipe.passes))
        for name in (_LATER_PASSES if index else _FIRST_PASS)
    ]
    # Dividing by each image's error makes the objective the mean PSNR.
    weights = np.concatenate([np.full(e.size, 1 / np.linalg.norm(e)) for e in base.errors])
    jacobian = np.empty((len(knobs), weights.size), np.float32)
    gradient = np.empty(len(knobs))
    for i, knob in enumerate(knobs):
        probes = (run(backend, samples, turned(base.recipe, {knob: d}), base, knob[0]) for d in (1, -1))
        up, down = (np.concatenate(probe.errors) * weights for probe in probes)
        jacobian[i], gradient[i] = (up - down) / 2, (up @ up - down @ down) / 4
    normal = jacobian @ jacobian.T + 1e-6 * len(samples) * np.eye(len(knobs))
    step = -np.linalg.solve(normal, gradient)
    best = base
    for length in (1.0, 2.5, 6.0, 15.0):
        steps = dict(zip(knobs, np.clip(length * step, -4, 4), strict=True))
        trial = run(backend, samples, turned(base.recipe, steps))
        if trial.psnr <= best.psnr:
            break
        best = trial
    return best


def fit(backend: Backend, samples: list[Sample], recipe: Recipe, rounds: int) -> Trial:
    trial = run(backend, samples, recipe)
    for _ in range(rounds):
        trial = improve(backend, samples, trial)
    return trial


def source_of(step: Pass) -> str:
    return f"Pass{astuple(step)}"


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--preset", nargs="+", choices=TUNED, default=list(TUNED))
    parser.add_argument("--sigma", nargs="+", type=int, help="the rows to fit (default: all)")
    parser.add_argument("--images", type=int, default=16, help="how many tuning images to use")
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()
    images = list(load_set(arguments.data, "tuning").items())
    chosen = dict(images[:: max(len(images) // arguments.images, 1)])
    backend = select_backend("auto")
    for preset in arguments.preset:
        for sigma in arguments.sigma or TUNED[preset]:
            trial = fit(backend, make_samples(chosen, sigma), TUNED[preset][sigma], arguments.rounds)
            print(f"# {preset}, σ {sigma}: {trial.psnr:.3f} dB")
            print(*(f"{source_of(step)}," for step in trial.recipe.passes), sep="\n", flush=True)


if __name__ == "__main__":
    main()
