"""The runs of passes that a preset stands for."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ..backends.interface import RESIDUAL_BOX, Array, Rule
from ..presets.baselines import BASELINES
from ..presets.denoising import TUNED, stack_recipes
from ..presets.paper import PAPER_ROWS
from ..presets.recipe import Recipe
from .loops import PaperLoop, RecipeLoop
from .transforms import Transform

_MARGIN = 1 + 1e-6  # a σ at the top of its row stays there through rounding


@dataclass(frozen=True)
class Row:
    """The loop for levels of noise above `low` and up to `high`, on the 0–255 scale."""

    low: float
    high: float
    loop: RecipeLoop | PaperLoop

    def serves(self, level: Array) -> Array:
        return (self.low * _MARGIN < level) & (level <= self.high * _MARGIN)


@dataclass(frozen=True)
class Stage:
    """One run of passes, under transforms of its own."""

    rows: tuple[Row, ...]
    transforms: tuple[Transform, ...] = ()
    share: float = 1.0
    """Of the time."""

    @property
    def halo(self) -> int:
        """One pass's reach. What earlier passes carry further is lost among rounding errors."""
        reach = math.prod(t.zoom for t in self.transforms) * max(r.loop.reach for r in self.rows)
        return reach + reach % 2 + RESIDUAL_BOX


def rows_of(preset: str | Recipe, method: Rule, frames: int = 1) -> tuple[Row, ...]:
    loops: dict[Any, RecipeLoop | PaperLoop]
    if isinstance(preset, Recipe):
        loops = {0: RecipeLoop(preset, method)}
    elif (preset, method) == ("paper", "rrc"):
        loops = {row.max_sigma: PaperLoop(row) for row in PAPER_ROWS}
    else:
        recipes = (
            (stack_recipes(preset, frames) if frames > 1 else TUNED[preset])
            if method == "rrc"
            else BASELINES[method][preset]
        )
        loops = {sigma: RecipeLoop(recipe, method) for sigma, recipe in recipes.items()}
    # A published row serves up to its σ. A tuned row serves the levels nearest to it by ratio.
    inner = [low if preset == "paper" else math.sqrt(low * high) for low, high in pairwise(loops)]
    spans = pairwise([-1.0, *inner, math.inf])
    return tuple(Row(*span, loop) for span, loop in zip(spans, loops.values(), strict=True))
