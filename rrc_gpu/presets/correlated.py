"""The constants for correlated noise. `python -m bench.noise_tuning` derives them."""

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
RECIPES: dict[str, Recipe] = {}
