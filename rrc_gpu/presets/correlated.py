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
COARSE_RECIPE = Recipe((Pass(8, 40, 6, 15, 6.0, bandwidth=0.5),))

LEVEL = 25.0
"""The working σ at which the recipes below were tuned. They stand in for RRC's presets."""
_FAST = (
    Pass(5, 60, 5, 23, 8.07, 1.14, 0, 0.208, 1.04),
    Pass(6, 16, 5, 7, 1.69, 1.07, 0.011, 10.9, 0.0782),
    Pass(6, 56, 6, 7, 0.235, 0.8, 0.272, 0.264, 2.61),
)
_BALANCED = (
    Pass(4, 60, 4, 31, 9.43, 1.06, 0, 1.01, 0.881),
    Pass(7, 28, 6, 15, 0.901, 1.1, 0.0191, 160.0, 0.112),
    Pass(9, 28, 6, 31, 8.0, 0.828, 0.405, 0.32, 2.07),
    Pass(5, 84, 5, 15, 0.265, 0.544, 0.137, 0.00106, 0.551),
)
RECIPES = {
    "fast": Recipe(_FAST),
    "balanced": Recipe(_BALANCED),
    "best": Recipe(tuple(replace(step, stride=3) for step in _BALANCED)),
}
