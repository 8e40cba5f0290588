"""The constants for correlated noise. `python -m bench.fitting.camera` derives them."""

from dataclasses import replace
from typing import NamedTuple

from .recipe import Pass, Recipe, tuned


class Treatment(NamedTuple):
    floor: float = 0.09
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
# In colour, a spectrum mostly comes from compression, whose errors follow the picture.
PLAIN_COLOUR = Treatment(whitening=0.7)
# For luminance, then chroma. These go with the recipes below.
CAMERA = (
    Treatment(0.3, 0.0, 0.84, 0.28, declipping=0.6, slack=5.0),
    Treatment(0.3, 0.0, 0.72, 0.53),
)
GREY_CAMERA = Treatment(0.3, 0.25, 1.0, 0.36, declipping=0.6, slack=5.0)
COARSE_RECIPE = Recipe((Pass(8, 40, 6, 15, 6.0, bandwidth=0.5),))

LEVEL = 25.0
"""The working σ at which the recipes below were tuned. They stand in for RRC's presets."""
_BALANCED = tuned(
    (3.0, 1.5, 0.172, 0.024),
    (4, 48, 4, 27, 6.56, 0.941, 0, 1.5, 0.854, 1.0),
    (8, 20, 7, 15, 0.358, 0.805, 0.0133, 40.0, 0, 0.00272),
    (9, 24, 8, 27, 2.98, 0.886, 0.324, 0.315, 3.35, 0.00734),
    (6, 52, 6, 11, 0.122, 0.495, 0.0454, 0.00364, 0, 0.117),
)
RECIPES = {
    "draft": tuned(
        (3.0, 1.0, 0.088, 0.013),
        (8, 16, 8, 7, 0.891, 2.2, 0, 3e-05, 8.0, 0.0491),
        (8, 12, 8, 3, 5.52, 0.681, 0.0147, 5.17, 0, 10.0),
    ),
    "fast": tuned(
        (3.0, 2.0, 0.241, 0.024),
        (5, 36, 5, 23, 4.25, 0.906, 0, 0.383, 1.04, 0.0695),
        (8, 16, 7, 11, 1.57, 0.819, 0.0103, 10.9, 0, 0.0224),
        (7, 24, 7, 7, 0.353, 0.504, 0.0554, 0.28, 5.16, 0.247),
    ),
    "balanced": _BALANCED,
    "best": replace(_BALANCED, passes=tuple(replace(step, stride=3) for step in _BALANCED.passes)),
}
