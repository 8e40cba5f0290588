"""The tuned denoising presets, for single images and for stacks."""

from dataclasses import replace

from .recipe import Recipe
from .tables import read_rows

TUNED, STACKED = read_rows("images"), read_rows("stacks")
_FEW_FRAMES, _WIDE_RADIUS = 5, 23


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
