"""The tuned denoising presets."""

import math
from typing import NamedTuple

from ..backends.seam import Rule
from .recipe import Pass, Recipe


class Row(NamedTuple):
    """The recipe for noise levels above `low` and up to `high`, on the 0–255 scale."""

    low: float
    high: float
    recipe: Recipe


def _r(n, s, R, p, m, c1, c, rho, mu, k):  # type: ignore[no-untyped-def]  # noqa
    first = Pass(p, m, s, R, c1, 1, 0, 0.1, k)
    return Recipe((first,) + (Pass(p, m, s, R, c, rho, mu, 0.25, k),) * (n - 1))


TUNED = {
    "fast": {
        5: _r(2, 5, 12, 5, 50, 4.5, 8.6, 0.63, 0.08, 1.43),
        15: _r(2, 5, 12, 6, 60, 6.0, 5.8, 0.67, 0.10, 1.36),
        25: _r(2, 5, 12, 6, 60, 6.9, 4.0, 0.76, 0.12, 1.16),
        50: _r(2, 5, 12, 7, 80, 8.5, 4.5, 0.74, 0.09, 1.10),
    },
    "balanced": {
        5: _r(3, 4, 18, 5, 50, 4.4, 9.3, 0.45, 0.08, 1.34),
        15: _r(3, 4, 18, 6, 60, 5.9, 6.0, 0.51, 0.10, 1.30),
        25: _r(3, 4, 18, 6, 60, 6.5, 4.0, 0.59, 0.13, 1.37),
        50: _r(3, 4, 18, 7, 80, 8.8, 4.6, 0.55, 0.11, 1.20),
        100: _r(3, 6, 18, 9, 100, 9.9, 4.3, 0.59, 0.08, 1.0),
    },
    "best": {
        5: _r(6, 4, 25, 5, 50, 5.0, 9.7, 0.30, 0.07, 1.22),
        15: _r(6, 4, 25, 6, 60, 7.2, 5.4, 0.39, 0.10, 1.31),
        25: _r(6, 4, 25, 6, 60, 9.4, 4.2, 0.44, 0.12, 1.35),
        50: _r(6, 4, 25, 7, 80, 12.6, 7.3, 0.39, 0.14, 1.41),
    },
}


def nearest_rows(recipes: dict[int, Recipe]) -> tuple[Row, ...]:
    """Give each recipe the levels that are nearest, by ratio, to the σ it was tuned at."""
    sigmas = sorted(recipes)
    edges = [-1.0, *(math.sqrt(a * b) for a, b in zip(sigmas, sigmas[1:], strict=False)), math.inf]
    return tuple(Row(edges[i], edges[i + 1], recipes[sigma]) for i, sigma in enumerate(sigmas))


def denoising_rows(preset: str | Recipe, method: Rule) -> tuple[Row, ...]:
    """The recipes of any preset but RRC's `paper`, which has a loop of its own."""
    if isinstance(preset, Recipe):
        return nearest_rows({1: preset})
    if method != "rrc":
        raise ValueError(f"method {method!r} has no preset {preset!r}")
    return nearest_rows(TUNED[preset])
