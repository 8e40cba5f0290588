"""The constants for correlated noise. `python -m bench.noise_tuning` derives them."""

from dataclasses import replace
from typing import NamedTuple

from .recipe import Pass, Recipe


class Treatment(NamedTuple):
    floor: float = 0.05
    """The share of the noise's peak amplitude below which a frequency is raised no further."""
    whitening: float = 0.83
    """The power of the filter: 1 makes the noise white, and 0 leaves it."""
    gain: float = 1.0
    """The σ that the passes are given, over the noise's amplitude at low frequencies."""
    coarse: float = 0.0
    """The σ of a pass at half the resolution, over that."""
    declipping: float = 0.94
    """The σ by which clipping is undone, over the true one."""
    slack: float = 2.0
    """How many times the noise's power may be removed before the guard backs off."""


PLAIN = Treatment()
# For luminance, then chroma. These go with the recipes below.
CAMERA = (
    Treatment(0.3, 0.0, 0.84, 0.28, declipping=0.6, slack=5.0),
    Treatment(0.3, 0.0, 0.72, 0.53),
)
GREY_CAMERA = Treatment(0.3, 0.25, 1.0, 0.36, declipping=0.6, slack=5.0)
COARSE_RECIPE = Recipe((Pass(8, 40, 6, 15, 6.0, bandwidth=0.5),))

LEVEL = 25.0
"""The working σ at which the recipes below were tuned. They stand in for RRC's presets."""
_FAST = (
    Pass(5, 60, 5, 23, 8.07, 1.14, 0, 0.208, 1.04),
    Pass(6, 16, 5, 7, 1.69, 1.07, 0.011, 10.9, 0.0782),
    Pass(6, 56, 6, 7, 0.235, 0.8, 0.272, 0.264, 2.61),
)
_BALANCED = (
    Pass(4, 60, 4, 31, 6.74, 1.19, 0, 1.96, 0.538),
    Pass(7, 28, 6, 15, 0.467, 1.03, 0.0228, 40.0, 0.112),
    Pass(9, 28, 6, 31, 3.25, 0.828, 0.33, 0.32, 2.07),
    Pass(5, 84, 5, 15, 0.265, 0.718, 0.0413, 0.00364, 0.0911),
)
RECIPES = {
    "draft": Recipe(_FAST[:2]),
    "fast": Recipe(_FAST),
    "balanced": Recipe(_BALANCED),
    "best": Recipe(tuple(replace(step, stride=3) for step in _BALANCED)),
}
