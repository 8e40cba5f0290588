"""Derive the constants of the deblocking presets from the `tuning` set.

Each pass keeps the geometry that the preset gives it. The constants are fitted by Gauss-Newton on
the error of the restored pixels, over crops at a mix of qualities. With --colour, the chroma gain
is fitted instead, on scikit-image's photographs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from rrc_gpu import DeblockRecipe
from rrc_gpu.backends import select_backend
from rrc_gpu.io.formats.jpeg.coefficients import open_bitstream
from rrc_gpu.jpeg.deblocker import Deblocker
from rrc_gpu.jpeg.files import picture_of
from rrc_gpu.jpeg.picture import Picture
from rrc_gpu.presets.deblocking import PRESETS

from ..common import data_parser, load_set
from ..deblock_images import compress
from .tables import add_write_flag, publish

_QUALITIES = (10, 20, 30, 40, 10, 20, 75, 95)
# Steps in the logarithm. "first", "middle" and "last" are the passes' noise gains.
_PROBES = {
    "first": 0.12,
    "middle": 0.1,
    "last": 0.1,
    "shrinkage": 0.2,
    "width": 0.12,
    "zero_width": 0.15,
    "momentum": 0.15,
    "correction": 0.2,
    "step_exponent": 0.12,
    "fine_step": 0.4,
    "activity_exponent": 0.2,
    "activity_floor": 0.35,
}
_CAPS = {"width": 0.5, "zero_width": 0.5, "momentum": 3, "correction": 3, "activity_floor": 1}

Sample = tuple[np.ndarray, Picture]


def make_samples(images: Sequence[np.ndarray], qualities: Sequence[int]) -> list[Sample]:
    return [
        (
            np.moveaxis(np.atleast_3d(image), -1, 0) - 128.0,
            picture_of(open_bitstream(compress(image, quality))),
        )
        for image, quality in zip(images, cycle(qualities))
    ]


def errors(samples: list[Sample], recipe: DeblockRecipe) -> list[np.ndarray]:
    deblocker = Deblocker(select_backend("cpu", 1), recipe)
    return [(deblocker.restore(p).clip(-128, 127) - clean).ravel() for clean, p in samples]


def mean_psnr(errors: list[np.ndarray]) -> float:
    return float(np.mean([10 * np.log10(255**2 / np.mean(e**2)) for e in errors]))


def turned(recipe: DeblockRecipe, factors: dict[str, float]) -> DeblockRecipe:
    assert recipe.passes is not None
    middle, last = factors.get("middle", 1), factors.get("last", 1)
    gains = [factors.get("first", 1), *np.geomspace(middle, last, len(recipe.passes) - 1)]
    passes = tuple(
        replace(
            step,
            noise_gain=round(float(step.noise_gain * gain), 3),
            shrinkage=round(step.shrinkage * factors.get("shrinkage", 1), 2),
        )
        for step, gain in zip(recipe.passes, gains, strict=True)
    )
    recipe = replace(recipe, passes=passes)
    for name in filter(lambda name: hasattr(recipe, name), factors):
        value = min(getattr(recipe, name) * factors[name], _CAPS.get(name, math.inf))
        change: dict[str, Any] = {name: round(value, 3)}
        recipe = replace(recipe, **change)
    return recipe


def improve(
    samples: list[Sample], recipe: DeblockRecipe, probes: dict[str, float]
) -> tuple[DeblockRecipe, float]:
    """One Gauss-Newton step, with central differences, and the PSNR that it reaches."""
    base = errors(samples, recipe)
    weights = np.concatenate([np.full(e.size, 1 / np.linalg.norm(e)) for e in base])
    jacobian, gradient = np.empty((len(probes), weights.size), np.float32), np.empty(len(probes))
    for i, (name, probe) in enumerate(probes.items()):
        trials = (turned(recipe, {name: math.exp(step)}) for step in (probe, -probe))
        up, down = (np.concatenate(errors(samples, trial)) * weights for trial in trials)
        jacobian[i], gradient[i] = (up - down) / 2, (up @ up - down @ down) / 4
    normal = jacobian @ jacobian.T
    direction = -np.linalg.solve(normal + 0.03 * np.diag(np.diag(normal)), gradient)
    best = recipe, mean_psnr(base)
    for length in (1, 2, 4, 8):
        factors = np.exp(np.clip(length * direction, -3, 3) * list(probes.values()))
        trial = turned(recipe, dict(zip(probes, factors.tolist(), strict=True)))
        score = mean_psnr(errors(samples, trial))
        if score <= best[1]:
            break
        best = trial, score
    return best


def colour_samples() -> list[Sample]:
    from skimage import data

    photographs = (data.astronaut(), data.coffee(), data.chelsea(), data.stereo_motorcycle()[0])
    crops = [photograph[70:294, 130:354] for photograph in photographs]
    return [sample for quality in (10, 40, 90) for sample in make_samples(crops, [quality])]


def main() -> None:
    parser = data_parser(__doc__)
    tuned = [name for name, recipe in PRESETS.items() if recipe.passes]
    parser.add_argument("--preset", choices=tuned, default="balanced")
    parser.add_argument("--images", type=int, default=24, help="how many tuning images to use")
    parser.add_argument("--side", type=int, default=128, help="the side of their crops")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--colour", action="store_true")
    add_write_flag(parser)
    arguments = parser.parse_args()
    if arguments.colour:
        samples, probes = colour_samples(), {"chroma_gain": 0.2}
    else:
        images = list(load_set(arguments.data, "tuning").values())
        chosen = images[:: max(len(images) // arguments.images, 1)][: arguments.images]
        crops = [image[-arguments.side :, -arguments.side :] for image in chosen]
        samples, probes = make_samples(crops, _QUALITIES), _PROBES
    recipe = PRESETS[arguments.preset]
    if len(recipe.passes or ()) == 2:  # the second pass's gain is then "middle"
        probes = {name: probe for name, probe in probes.items() if name != "last"}
    for _ in range(arguments.rounds):
        recipe, score = improve(samples, recipe, probes)
        publish("deblocking", arguments.preset, recipe, score, arguments.write)


if __name__ == "__main__":
    main()
