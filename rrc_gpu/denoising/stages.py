"""The runs of passes that a preset stands for."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

from ..backends.interface import RESIDUAL_BOX, Array, MergeSpec, Rule
from ..frozen import frozen
from ..noise.parts import Table
from ..presets.denoising import COARSE, PYRAMIDS, STACK_PYRAMIDS, TUNED, stack_recipes
from ..presets.paper import PAPER_ROWS
from ..presets.recipe import Recipe
from .loops import PaperLoop, RecipeLoop
from .transforms import Transform

if TYPE_CHECKING:
    from .known_spectrum import KnownSpectrum

_MARGIN = 1 + 1e-6  # a σ at the top of its row stays there through rounding
_LEAST_SIDE = 12  # of a pyramid's level
_COARSEST_HALO = 12  # in that level's pixels: it changes little, so a patch's width is enough
_COARSER_SHARE = 0.15


@frozen
class Row:
    """The loop for levels of noise above `low` and up to `high`, on the 0–255 scale."""

    low: float
    high: float
    loop: RecipeLoop | PaperLoop

    def serves(self, level: Array) -> Array:
        return (self.low * _MARGIN < level) & (level <= self.high * _MARGIN)


@frozen
class Stage:
    """One run of passes, under transforms of its own."""

    rows: tuple[Row, ...]
    transforms: tuple[Transform, ...] = ()
    share: float = 1.0
    """Of the time."""
    coarser: "Coarser | None" = None
    spectrum: "KnownSpectrum | None" = None
    """If it is given, the passes run in its rounds."""

    @property
    def halo(self) -> int:
        """One pass's reach. What earlier passes carry further is lost among rounding errors."""
        reach = math.prod(t.zoom for t in self.transforms) * max(r.loop.reach for r in self.rows)
        return max(reach + reach % 2 + RESIDUAL_BOX, _COARSEST_HALO << self.depth)

    @property
    def depth(self) -> int:
        return 0 if self.coarser is None else 1 + self.coarser.stage.depth


class Coarser(NamedTuple):
    """The next level of a pyramid. It restores the same planes, halved, and is merged in."""

    stage: Stage
    merge: MergeSpec


def stage_of(preset: str | Recipe, method: Rule, shape: tuple[int, ...], frames: int = 1) -> Stage:
    """The passes for white noise on frames of `shape`. The tuned presets run on a pyramid."""
    coarser, pyramids = None, STACK_PYRAMIDS if frames > 1 else PYRAMIDS
    if isinstance(preset, str) and method == "rrc" and preset in pyramids:
        coarse, levels, merge = pyramids[preset]
        rows = rows_of(coarse, method, frames) if frames > 1 else _coarse_rows(coarse)
        for _ in range(min(levels, (min(shape) // _LEAST_SIDE).bit_length() - 1)):
            coarser = Coarser(Stage(rows, share=_COARSER_SHARE, coarser=coarser), merge)
    return Stage(rows_of(preset, method, frames), coarser=coarser)


def stage_for_spectrum(
    power: Table, preset: str | Recipe, method: Rule, shape: tuple[int, ...], frames: int = 1
) -> Stage:
    from .known_spectrum import OTHER_ROUNDS, ROUNDS, KnownSpectrum

    passes, rounds = ROUNDS.get(preset, (preset, OTHER_ROUNDS))  # type: ignore[arg-type]
    return replace(stage_of(passes, method, shape, frames), spectrum=KnownSpectrum(power, rounds))


def _coarse_rows(name: str) -> tuple[Row, ...]:
    return _as_rows({sigma: RecipeLoop(recipe) for sigma, recipe in COARSE[name].items()}, False)


def rows_of(preset: str | Recipe, method: Rule, frames: int = 1) -> tuple[Row, ...]:
    loops: dict[Any, RecipeLoop | PaperLoop]
    if isinstance(preset, Recipe):
        loops = {0: RecipeLoop(preset, method)}
    elif (preset, method) == ("paper", "rrc"):
        loops = {row.max_sigma: PaperLoop(row) for row in PAPER_ROWS}
    else:
        if method == "rrc":
            recipes = stack_recipes(preset, frames) if frames > 1 else TUNED[preset]
        else:
            from ..presets.baselines import BASELINES

            recipes = BASELINES[method][preset]
        loops = {sigma: RecipeLoop(recipe, method) for sigma, recipe in recipes.items()}
    return _as_rows(loops, preset == "paper")


def _as_rows(loops: Mapping[Any, RecipeLoop | PaperLoop], published: bool) -> tuple[Row, ...]:
    """A published row serves up to its σ. A tuned row serves the levels nearest to it by ratio."""
    inner = [low if published else math.sqrt(low * high) for low, high in pairwise(loops)]
    spans = pairwise([-1.0, *inner, math.inf])
    return tuple(Row(*span, loop) for span, loop in zip(spans, loops.values(), strict=True))
