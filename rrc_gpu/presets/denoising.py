"""The tuned denoising presets. `python -m bench.tune` derives them."""

import math
from itertools import pairwise
from typing import NamedTuple

from ..backends.seam import Rule
from .baselines import BASELINES
from .recipe import Pass, Recipe


class Row(NamedTuple):
    """The recipe for noise levels above `low` and up to `high`, on the 0–255 scale."""

    low: float
    high: float
    recipe: Recipe


def _recipe(*passes: Pass) -> Recipe:
    return Recipe(passes)


# By the σ that each was tuned at. A pass is (p, m, s, R, c, ρ, μ, h, κ).
TUNED = {
    "fast": {
        25: _recipe(
            Pass(5, 60, 5, 23, 2.85, 1.42, 0, 0.094, 1.53),
            Pass(6, 16, 5, 7, 0.965, 1.08, 0.0188, 5.17, 0.176),
            Pass(6, 56, 6, 7, 0.562, 0.885, 0.125, 0.344, 0.903),
        ),
    },
    "balanced": {
        15: _recipe(
            Pass(4, 64, 4, 23, 3.94, 1.22, 0, 0.121, 1.92),
            Pass(7, 48, 7, 7, 1.1, 1.0, 0.0274, 9.67, 0.566),
            Pass(5, 32, 5, 31, 1.16, 0.853, 0.104, 0.208, 1.24),
            Pass(7, 60, 6, 15, 0.419, 0.825, 0.142, 2.3, 0.26),
        ),
        25: _recipe(
            Pass(5, 72, 5, 31, 4.48, 1.05, 0, 0.0653, 1.35),
            Pass(7, 36, 6, 7, 1.91, 0.915, 0.0237, 7.1, 0.119),
            Pass(7, 28, 6, 31, 2.36, 0.786, 0.115, 0.134, 1.06),
            Pass(7, 84, 7, 15, 0.81, 0.754, 0.128, 0.0955, 0.396),
        ),
        50: _recipe(
            Pass(6, 88, 6, 23, 4.77, 1.08, 0, 0.0772, 1.16),
            Pass(6, 44, 6, 7, 1.5, 0.941, 0.0146, 5.44, 0.185),
            Pass(9, 36, 8, 31, 3.04, 0.91, 0.112, 0.0932, 1.04),
            Pass(9, 104, 8, 23, 0.531, 0.749, 0.17, 0.52, 0.326),
        ),
    },
    "best": {
        25: _recipe(
            Pass(4, 60, 4, 23, 4.64, 1.04, 0, 0.0521, 1.28),
            Pass(6, 36, 5, 15, 0.835, 0.898, 0.0272, 40.1, 0.37),
            Pass(6, 20, 5, 31, 2.43, 0.785, 0.0705, 0.709, 2.47),
            Pass(8, 68, 6, 7, 0.898, 0.818, 0.269, 10.1, 0.616),
            Pass(4, 48, 4, 31, 2.85, 0.636, 0.131, 0.45, 1.58),
            Pass(9, 68, 6, 31, 0.72, 0.676, 0.0922, 0.0598, 1.27),
        ),
    },
}


def denoising_rows(preset: str | Recipe, method: Rule) -> tuple[Row, ...]:
    """The recipes of any preset but RRC's `paper`, which has a loop of its own."""
    if isinstance(preset, Recipe):
        return (Row(-1.0, math.inf, preset),)
    recipes = TUNED[preset] if method == "rrc" else BASELINES[method][preset]
    sigmas = sorted(recipes)
    # A published row serves up to its σ. A tuned row serves the levels nearest to it by ratio.
    inner = [low if preset == "paper" else math.sqrt(low * high) for low, high in pairwise(sigmas)]
    spans = pairwise([-1.0, *inner, math.inf])
    return tuple(Row(*span, recipes[sigma]) for span, sigma in zip(spans, sigmas, strict=True))
