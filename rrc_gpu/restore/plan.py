"""Turns a request and a frame's noise into a `Plan`. Every decision of denoising is taken here."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pprint import pformat
from typing import Any

from ..backends.interface import RESIDUAL_BOX, Array, Rule
from ..noise.estimation import estimate
from ..noise.model import Grain, Noise, NoiseModel, parts_of
from ..planes.axes import channel_groups
from ..planes.colour import OPPONENT
from ..presets.baselines import BASELINES
from ..presets.correlated import COARSE_RECIPE, LEVEL, RECIPES, TREATMENT
from ..presets.denoising import TUNED
from ..presets.paper import PAPER_ROWS
from ..presets.recipe import Recipe
from .loops import PaperLoop, RecipeLoop
from .transforms import Transform
from .transforms.channels import MixChannels, StopLeak
from .transforms.halving import Halve
from .transforms.scale import Scale, paper_scale, relative_scale
from .transforms.stabilising import Stabilise
from .transforms.weighting import ByIntensity, ByPlane

ALIGNMENT = 4
"""What a piece's origin is a multiple of: the paper's stride, and the blocks of `ByIntensity`."""
_LARGEST_CHANGE = 8.0  # in σ: beyond Gaussian noise, so only rounding errors are cut
_BRIGHTEST = 16.0  # in σ: stars and beads are far brighter, and so noisier, than a typical pixel
_MARGIN = 1 + 1e-6  # a σ at the top of its row stays there through rounding
_COARSE_SHARE = 0.1


@dataclass(frozen=True)
class Request:
    """The caller's choices, apart from σ."""

    preset: str | Recipe = "balanced"
    noise: str | NoiseModel = "auto"
    strength: float = 1.0
    method: Rule = "rrc"
    despike: bool = False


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


@dataclass(frozen=True)
class Plan:
    """How one of a frame's `channel_groups` is denoised, whole or in pieces."""

    channels: slice
    noise: Noise | None
    """None stands for white noise of the given σ, which may be on a device and is not read."""
    strength: float
    transforms: tuple[Transform, ...] = ()
    stages: tuple[Stage, ...] = ()
    """Without any, the pixels are copied."""
    level: Array = 0.0
    """The typical σ on the working scale. It picks each stage's row."""
    largest_change: float = _LARGEST_CHANGE

    def __str__(self) -> str:
        return pformat(self, width=100, compact=True)


def plan_frame(xp: Any, sample: Array, sigma: Array | None, request: Request) -> tuple[Plan, ...]:
    """`sample` is (C, h, w). `sigma` is (C or 1, 1, 1), a map's sample (1, h, w), or None."""
    plans = []
    for number, channels in enumerate(channel_groups(len(sample))):
        pixels, given = sample[channels], sigma_of(sigma, channels)
        noise = _settle_noise(xp, pixels, given, request, number)
        plan = Plan(channels, noise, request.strength)
        if request.strength and (noise is None or max(noise.sigma)):
            plan = _with_steps(xp, plan, pixels, given, request)
        plans.append(plan)
    return tuple(plans)


def widest_halo(request: Request, blind: bool) -> int:
    """The halo that serves whatever a frame's noise turns out to be."""
    kind = _kind(request, blind)
    stages = [Stage(rows_of(request.preset, request.method))]
    if kind in ("auto", "correlated"):
        stages += _grain_stages(request, (), ())
    return max(stage.halo for stage in stages)


def rows_of(preset: str | Recipe, method: Rule) -> tuple[Row, ...]:
    loops: dict[Any, RecipeLoop | PaperLoop]
    if isinstance(preset, Recipe):
        loops = {0: RecipeLoop(preset, method)}
    elif (preset, method) == ("paper", "rrc"):
        loops = {row.max_sigma: PaperLoop(row) for row in PAPER_ROWS}
    else:
        recipes = TUNED[preset] if method == "rrc" else BASELINES[method][preset]
        loops = {sigma: RecipeLoop(recipe, method) for sigma, recipe in recipes.items()}
    # A published row serves up to its σ. A tuned row serves the levels nearest to it by ratio.
    inner = [low if preset == "paper" else math.sqrt(low * high) for low, high in pairwise(loops)]
    spans = pairwise([-1.0, *inner, math.inf])
    return tuple(Row(*span, loop) for span, loop in zip(spans, loops.values(), strict=True))


def model_of(plans: tuple[Plan, ...], sigma: Array | None) -> NoiseModel:
    """The noise that a frame's plans assume. This reads a given σ, and so waits for its device."""
    return NoiseModel(
        tuple(
            plan.noise or Noise(_typical(sigma_of(sigma, plan.channels), plan.channels))
            for plan in plans
        )
    )


def white_sigma_of_mean(model: NoiseModel) -> float | None:
    """The σ of the channels' mean, if white noise describes it."""
    sigmas = model.channel_sigma
    return math.hypot(*sigmas) / len(sigmas) if model.kind == "white" else None


def sigma_of(sigma: Array | None, channels: slice) -> Array:
    return sigma if sigma is None or len(sigma) == 1 else sigma[channels]


def _kind(request: Request, blind: bool) -> str:
    if isinstance(request.noise, NoiseModel):
        return request.noise.kind
    measures = blind and request.preset != "paper"
    return "white" if request.noise == "auto" and not measures else request.noise


def _settle_noise(
    xp: Any, pixels: Array, given: Array | None, request: Request, number: int
) -> Noise | None:
    kind, is_map = _kind(request, given is None), given is not None and given.shape[1:] != (1, 1)
    if kind == "poisson" and is_map:
        raise ValueError("a sigma map already says how the noise varies: leave out noise='poisson'")
    if isinstance(request.noise, NoiseModel):
        noise = parts_of(request.noise)[number]
    elif kind == "white" and given is not None:
        return None
    else:
        noise = estimate(xp, [pixels], kind)
        if kind == "white" and request.preset == "paper":
            noise = Noise((NoiseModel((noise,)).sigma,) * len(pixels))
    if noise.grain and is_map:  # the map says it better
        noise = replace(noise, grain=noise.grain._replace(intensities=(), profile=()))
    return noise if given is None else replace(noise, sigma=_typical(given, slice(0, len(pixels))))


def _typical(sigma: Array, channels: slice) -> tuple[float, ...]:
    means = tuple(float(plane.mean()) for plane in sigma)
    return means * ((channels.stop - channels.start) // len(means))


def _with_steps(xp: Any, plan: Plan, pixels: Array, given: Array, request: Request) -> Plan:
    noise = plan.noise or Noise(())
    balance = noise.balance or (1.0,) * len(pixels)
    fine, coarse = (_factors(noise.grain, balance, gains) for gains in TREATMENT)
    typical = (xp.asarray(noise.sigma) if plan.noise else given).mean() * (plan.strength * fine[0])
    scale = (paper_scale if request.preset == "paper" else relative_scale)(xp, pixels, typical)
    stages = [Stage(rows_of(request.preset, request.method))]
    if noise.grain and _grain_recipe(request):
        scale = Scale(scale.offset, LEVEL / typical)
    steps: list[Transform] = [scale]
    reach = 1.0
    if noise.shot:
        offset, gain, reach = float(scale.offset), float(scale.gain), _BRIGHTEST
        lines = zip(*noise.shot, strict=True)
        steps += [Stabilise(tuple(((x - offset) * gain, d * gain / n, n) for x, d, n in lines))]
    if len(pixels) == 3:
        steps += [MixChannels(OPPONENT)]
    if grain := noise.grain:
        offset, gain = float(scale.offset), float(scale.gain) * math.sqrt(len(pixels))
        if grain.intensities:
            knots = tuple((level - offset) * gain for level in grain.intensities)
            steps += [ByIntensity(knots, grain.profile)]
        if grain.leak:
            steps += [StopLeak(((1, -grain.leak[0], -grain.leak[1]), (0, 1, 0), (0, 0, 1)))]
        reach = 2 * max(map(max, grain.profile), default=1.0)
        stages = _grain_stages(request, fine, coarse)
    elif noise.balance:
        steps += [ByPlane(fine)]
    return replace(
        plan,
        transforms=tuple(steps),
        stages=tuple(stages),
        level=typical * scale.gain,
        largest_change=_LARGEST_CHANGE * reach,
    )


def _factors(
    grain: Grain | None, balance: tuple[float, ...], gains: tuple[float, float]
) -> tuple[float, ...]:
    """The white σ that stands for each plane's noise, in units of `sigma`."""
    if grain is None:
        return balance
    # Luminance's lowest band holds too much of the picture to be relied on.
    luminance, *chroma = grain.spectrum
    amplitudes = (gains[0] * luminance[1], *(gains[1] * bands[0] for bands in chroma))
    return tuple(a * share for a, share in zip(amplitudes, balance, strict=True))


def _grain_recipe(request: Request) -> Recipe | None:
    tuned = isinstance(request.preset, str) and request.method == "rrc"
    return RECIPES.get(str(request.preset)) if tuned else None


def _grain_stages(
    request: Request, fine: tuple[float, ...], coarse: tuple[float, ...]
) -> list[Stage]:
    rows = rows_of(_grain_recipe(request) or request.preset, request.method)
    return [
        Stage(rows_of(COARSE_RECIPE, "rrc"), (Halve(), ByPlane(coarse)), _COARSE_SHARE),
        Stage(rows, (ByPlane(fine),), 1 - _COARSE_SHARE),
    ]
