"""Recipes for the paper's baselines, WNNM and NNM, from `python -m bench.fitting.baselines`."""

import math
from typing import NamedTuple

from ..backends.interface import Rule
from .paper import PAPER_ROWS
from .recipe import Pass, Recipe


class Constants(NamedTuple):
    first_shrinkage: float
    shrinkage: float
    feedback: float
    noise_gain: float = 1.0
    """NNM's threshold is linear in σ, so there this would only repeat `shrinkage`."""


class Geometry(NamedTuple):
    passes: int
    patch_size: int
    group_size: int
    stride: int
    search_radius: int


def geometry(preset: str, sigma: int) -> Geometry:
    """Under `paper`, NNM gets the groups that the paper gives RRC."""
    if preset == "paper":
        row = next(row for row in PAPER_ROWS if sigma <= row.max_sigma)
        return Geometry(4, row.patch_size, row.group_size, 4, 25)
    size, patches = {5: (5, 40), 15: (6, 48), 25: (6, 60), 50: (7, 80), 100: (9, 100)}[sigma]
    if preset == "draft":
        return Geometry(2, size, patches // 2, size, 7)
    passes, stride, radius = {"fast": (2, 5, 12), "balanced": (3, 4, 18), "best": (6, 4, 25)}[
        preset
    ]
    return Geometry(passes, size, patches, stride, radius)


def baseline_recipe(preset: str, sigma: int, constants: Constants) -> Recipe:
    passes, size, patches, stride, radius = geometry(preset, sigma)
    first_shrinkage, shrinkage, feedback, noise_gain = constants
    first = Pass(size, patches, stride, radius, first_shrinkage)
    later = Pass(size, patches, stride, radius, shrinkage, noise_gain, feedback)
    return Recipe(
        (first,) + (later,) * (passes - 1), 1.0, kaiser_beta=0.0 if preset == "paper" else 2.0
    )


def _published_wnnm(size: int, patches: int, passes: int, noise_gain: float) -> Recipe:
    """The constants of Gu et al. (CVPR 2014). Passes 1, 3, 5, … each drop ten patches."""
    steps = tuple(
        Pass(
            size,
            patches - 10 * (index // 2 + 1),
            stride=4,  # theirs is 2 or 3; 3 takes longer and measures the same
            search_radius=30,
            shrinkage=2 * math.sqrt(2),
            noise_gain=noise_gain if index else 1.0,
            feedback=0.1,
        )
        for index in range(passes)
    )
    return Recipe(steps, chroma_shrinkage=1.0, kaiser_beta=0.0)


# `Constants` by method, preset and σ.
FITTED: dict[Rule, dict[str, dict[int, tuple[float, ...]]]] = {
    "wnnm": {
        "draft": {
            5: (6.6, 3.18, 0.086, 0.824),
            15: (9.16, 2.17, 0.0543, 0.945),
            25: (7.72, 2.29, 0.0151, 0.874),
            50: (10.4, 1.93, 0.0544, 0.966),
            100: (18.4, 4.68, 0.0312, 0.986),
        },
        "fast": {
            5: (4.44, 3.12, 0.0762, 0.798),
            15: (4.67, 2.2, 0.0835, 0.96),
            25: (4.28, 2.84, 0.0714, 0.884),
            50: (4.35, 2.52, 0.0853, 0.965),
            100: (4.91, 2.3, 0.072, 1.23),
        },
        "balanced": {
            5: (3.93, 2.95, 0.105, 0.642),
            15: (4.3, 3.34, 0.09, 0.7),
            25: (4.3, 2.6, 0.09, 0.7),
            50: (4.63, 2.8, 0.0868, 0.762),
            100: (5.97, 2.48, 0.0723, 0.972),
        },
        "best": {
            5: (4.3, 2.6, 0.128, 0.54),
            15: (4.3, 3.34, 0.1, 0.54),
            25: (4.3, 3.34, 0.1, 0.54),
            50: (4.51, 3.39, 0.0838, 0.591),
            100: (3.92, 3.44, 0.0829, 0.715),
        },
    },
    "nnm": {
        "draft": {
            5: (0.407, 0.316, 0.222),
            15: (0.513, 0.318, 0.102),
            25: (0.579, 0.305, 0.0485),
            50: (0.568, 0.335, 0.034),
            100: (0.711, 0.366, 0.104),
        },
        "fast": {
            5: (0.374, 0.284, 0.247),
            15: (0.395, 0.32, 0.209),
            25: (0.47, 0.339, 0.217),
            50: (0.505, 0.301, 0.142),
            100: (0.542, 0.375, 0.202),
        },
        "balanced": {
            5: (0.317, 0.238, 0.221),
            15: (0.398, 0.238, 0.167),
            25: (0.378, 0.263, 0.191),
            50: (0.446, 0.285, 0.193),
            100: (0.42, 0.308, 0.2),
        },
        "best": {
            5: (0.42, 0.132, 0.142),
            15: (0.407, 0.15, 0.128),
            25: (0.385, 0.179, 0.138),
            50: (0.386, 0.17, 0.134),
            100: (0.456, 0.185, 0.134),
        },
        "paper": {
            20: (0.384, 0.215, 0.162),
            30: (0.386, 0.222, 0.16),
            40: (0.49, 0.213, 0.158),
            50: (0.468, 0.226, 0.164),
            75: (0.452, 0.218, 0.156),
            100: (0.397, 0.239, 0.148),
        },
    },
}

# By method, preset and σ. Under `paper` a row serves up to its σ; otherwise the nearest serves.
BASELINES: dict[Rule, dict[str, dict[int, Recipe]]] = {
    method: {
        preset: {
            sigma: baseline_recipe(preset, sigma, Constants(*row)) for sigma, row in rows.items()
        }
        for preset, rows in presets.items()
    }
    for method, presets in FITTED.items()
}
BASELINES["wnnm"]["paper"] = {
    20: _published_wnnm(6, 70, 8, 0.54),
    40: _published_wnnm(7, 90, 12, 0.56),
    60: _published_wnnm(8, 120, 14, 0.58),
    100: _published_wnnm(9, 140, 14, 0.58),
}
