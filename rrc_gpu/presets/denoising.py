"""The tuned denoising presets, for single images and for stacks."""

from dataclasses import replace
from typing import NamedTuple

from ..backends.interface import MergeSpec
from .recipe import Recipe
from .tables import read_rows

TUNED, STACKED = read_rows("images"), read_rows("stacks")
COARSE = read_rows("coarse")
_FEW_FRAMES, _WIDE_RADIUS = 5, 23


class Pyramid(NamedTuple):
    rows: str
    """The name of the coarser levels' recipes, in `COARSE` or for a stack in `STACKED`."""
    levels: int
    """The most below the first."""
    merge: MergeSpec


# Set by hand, smoother than the best PSNR that `python -m bench.fitting.pyramid` looks for.
PYRAMIDS = {
    "draft": Pyramid("draft", 2, MergeSpec(detail=0.16, coarse=0.15, blur=0.25)),
    "fast": Pyramid("draft", 3, MergeSpec(detail=0.17, coarse=0.12, blur=0.25)),
    "balanced": Pyramid("balanced", 3, MergeSpec(detail=0.2, coarse=0.15, blur=0.25)),
    "best": Pyramid("balanced", 3, MergeSpec(detail=0.16, coarse=0.11, blur=0.25)),
}
# Under `draft` a stack has none: it would take a third longer, and gain about 0.05 dB.
STACK_PYRAMIDS = dict.fromkeys(
    ("fast", "balanced", "best"),
    Pyramid("draft", 3, MergeSpec(detail=0.1, coarse=0.05, blur=0.25)),
)


def stack_recipes(preset: str, frames: int) -> dict[int, Recipe]:
    """A few frames offer too few patches along a track, so each is searched more widely."""
    if frames > _FEW_FRAMES:
        return STACKED[preset]
    return {
        sigma: replace(
            recipe,
            passes=tuple(replace(step, search_radius=_WIDE_RADIUS) for step in recipe.passes),
        )
        for sigma, recipe in STACKED[preset].items()
    }
