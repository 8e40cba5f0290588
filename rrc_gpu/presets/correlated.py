"""The constants for correlated noise. `python -m bench.noise_tuning` derives them."""

from dataclasses import replace
from typing import NamedTuple

from .recipe import Pass, Recipe


class Treatment(NamedTuple):
    """Each pair is for luminance, then chroma."""

    fine: tuple[float, float]
    """The σ that the passes are given, over the noise's amplitude at low frequencies."""
    coarse: tuple[float, float]
    """The same at half the resolution."""


TREATMENT = Treatment(fine=(0.78, 0.68), coarse=(0.32, 0.5))
COARSE_RECIPE = Recipe((Pass(6, 36, 5, 15, 5.0, bandwidth=0.1),))

LEVEL = 25.0
"""The working σ at which these recipes, which stand in for RRC's presets, were tuned."""
_FAST = (
    Pass(5, 60, 5, 23, 5.0, 1.42, 0, 0.3, 0.9),
    Pass(6, 16, 5, 7, 0.965, 1.08, 0.0188, 5.17, 0.176),
    Pass(6, 56, 6, 7, 0.562, 0.885, 0.2, 0.344, 0.903),
)
_BALANCED = (
    Pass(5, 72, 5, 31, 9.5, 1.05, 0, 0.566, 0.877),
    Pass(7, 36, 6, 7, 1.1, 1.1, 0.0156, 143.0, 0.063),
    Pass(7, 28, 6, 31, 5.2, 0.786, 0.383, 0.221, 2.12),
    Pass(7, 84, 7, 15, 0.3, 0.536, 0.149, 0.00475, 0.224),
)
RECIPES = {
    "fast": Recipe(_FAST),
    "balanced": Recipe(_BALANCED),
    "best": Recipe(tuple(replace(step, stride=3) for step in _BALANCED)),
}
