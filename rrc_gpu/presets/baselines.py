"""Recipes for the paper's baselines, WNNM and NNM, from `python -m bench.fitting.baselines`."""

import math
from typing import NamedTuple

from ..backends.interface import Rule
from .paper import PAPER_ROWS
from .recipe import Pass, Recipe
from .tables import read_records, table_path


class Constants(NamedTuple):
    first_shrinkage: float
    shrinkage: float
    feedback: float
    noise_gain: float
    """1 for NNM, whose threshold is linear in σ, so that this would only repeat `shrinkage`."""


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


FITTED = read_records(table_path("baselines").read_text("utf-8").splitlines())
# By method, preset and σ. Under `paper` a row serves up to its σ; otherwise the nearest serves.
BASELINES: dict[Rule, dict[str, dict[int, Recipe]]] = {"wnnm": {}, "nnm": {}}
for _method, _preset, _sigma, *_constants in map(dict.values, FITTED):
    _recipe = baseline_recipe(_preset, _sigma, Constants(*_constants))
    BASELINES[_method].setdefault(_preset, {})[_sigma] = _recipe
BASELINES["wnnm"]["paper"] = {
    20: _published_wnnm(size=6, patches=70, passes=8, noise_gain=0.54),
    40: _published_wnnm(size=7, patches=90, passes=12, noise_gain=0.56),
    60: _published_wnnm(size=8, patches=120, passes=14, noise_gain=0.58),
    100: _published_wnnm(size=9, patches=140, passes=14, noise_gain=0.58),
}
