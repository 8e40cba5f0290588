"""The constants for correlated noise. `python -m bench.fitting.camera` derives them."""

from typing import NamedTuple

from .recipe import Pass, Recipe
from .tables import read_recipes


class Treatment(NamedTuple):
    floor: float = 0.09
    """The share of the noise's peak amplitude below which a frequency is raised no further."""
    whitening: float = 0.79
    """The power of the filter: 1 makes the noise white, and 0 leaves it."""
    gain: float = 1.0
    """The σ that the passes are given, over the noise's amplitude at low frequencies."""
    coarse: float = 0.0
    """The σ of a pass at half the resolution, over that."""
    declipping: float = 0.94
    """The σ by which clipping is undone, over the true one."""
    slack: float = 2.0
    """How many times the noise's power may be removed before the guard backs off."""
    goes_by_sigma: bool = False
    """Whether `gain` is over the noise's σ instead."""


PLAIN = Treatment()
# A CT scan's noise gathers in streaks whose direction turns, and is stronger along them.
STREAKY = Treatment(gain=1.35, slack=4.0)
# For luminance, then chroma. These go with the recipes below.
CAMERA = (
    Treatment(
        floor=0.3,
        whitening=0.0,
        gain=1.7,
        coarse=0.32,
        declipping=0.6,
        slack=5.0,
        goes_by_sigma=True,
    ),
    Treatment(floor=0.3, whitening=0.0, gain=0.75, coarse=0.52),
)
GREY_CAMERA = Treatment(floor=0.3, whitening=0.25, coarse=0.36, declipping=0.6, slack=5.0)
_LIGHT, _FULL = (
    Recipe((Pass(8, *geometry, shrinkage=6.3, reference_gain=0.0),), kaiser_beta=1.0)
    for geometry in ((24, 8, 15), (32, 7, 23))
)


def coarse_recipe(preset: str | Recipe) -> Recipe:
    """For the stage at half the resolution."""
    return _LIGHT if preset in ("draft", "fast") else _FULL


LEVEL = 25.0
"""The working σ at which the recipes below were tuned. They stand in for RRC's presets."""
RECIPES = dict(read_recipes("camera", Recipe))
