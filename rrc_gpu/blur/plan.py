"""Every decision about deblurring a frame or a volume, which its tiles then share."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..backends.interface import WORKING_SPREAD
from ..backends.quantiles import signal_quantiles
from ..denoising.treatment import white_sigmas
from ..noise.estimation import estimate
from ..noise.model import NoiseModel
from ..noise.parts import Noise, Numbers
from ..planes.axes import channel_groups
from ..presets.deblurring import SCHEDULES, Schedule
from ..presets.recipe import Recipe
from .kernels import Kernel

_KERNEL_ERROR = 0.002  # of the range: no kernel is exact, and that acts as noise does
_DEEP_PULL = 0.55  # a deep patch averages over more frequencies, most of which hold no noise
_DEEP_STEPS = 7  # more, as much of a volume lies near a face, where the solve is slow
_EARLY_CAUTION = 0.2  # noise that one round keeps grows in all the later ones
_LEAST_STRENGTH = 0.1
_LEAST_LEVEL = 4.0  # the passes would keep fainter noise in
_QUIETEST = 0.4  # of the typical σ: a law is not to be trusted near its zero
_LIT = 300  # lights on a dark ground reach so much further above their median than below it
_KNOTS = 12
_LEAST_PILE = 8
_MOST_FRAMES = 8


@dataclass(frozen=True, eq=False)
class DeblurSettings:
    kernel: Kernel
    preset: str | Recipe = "balanced"
    strength: float = 1.0
    rgb: bool | None = field(default=True, kw_only=True)


class Round(NamedTuple):
    prior: str | Recipe
    pull: float
    """On the distance to the denoised picture, over the weight of a typical pixel."""
    level: float
    """The σ that the denoiser is given."""


class GroupPlan(NamedTuple):
    """For RGB, or for one channel. Working values are (pixel − `offset`) · `gain`."""

    channels: slice
    offset: float
    gain: float
    sigma: float
    """A typical pixel's on the working scale, with the kernel's error and the strength."""
    laws: tuple[tuple[Numbers, Numbers], ...]
    """For each channel whose noise was measured: working values, and the σ at each."""
    strength: float
    error: float
    ceiling: float
    """The value of saturated pixels."""
    floor: float
    """Working values below this can only be the rings around bright spots."""
    is_positive: bool
    rounds: tuple[Round, ...]
    schedule: Schedule


class DeblurPlan(NamedTuple):
    plans: tuple[GroupPlan, ...]
    model: NoiseModel


def plan_deblurring(
    sample: np.ndarray, sigma: np.ndarray | None, settings: DeblurSettings
) -> DeblurPlan:
    """From a (C, T, h, w) sample, and that of a given σ."""
    plans, noises = [], []
    for group in channel_groups(len(sample), settings.rgb):
        own = sample[group]
        if sigma is None:
            frames = list(own.swapaxes(0, 1)[:: -(-own.shape[1] // _MOST_FRAMES)])
            noise = estimate(frames, own.shape[2:])
            # Noise that is missed gets amplified, so here doubt is no reason to leave it.
            noises.append(estimate(frames, own.shape[2:], "white") if noise.unsure else noise)
        else:
            levels = np.broadcast_to(sigma.mean(axis=(1, 2, 3)), len(sample))[group]
            noises.append(Noise(tuple(levels.tolist())))
        plans.append(_plan(group, own, noises[-1], settings, sigma is None))
    return DeblurPlan(tuple(plans), NoiseModel(tuple(noises)))


def _plan(
    group: slice, sample: np.ndarray, noise: Noise, settings: DeblurSettings, measured: bool
) -> GroupPlan:
    members = noise.members or (noise,)
    # Where a blur leaves any picture, coarse noise is as strong as white noise of this σ.
    whites = [float(white_sigmas([each])[0]) if each.spectra else None for each in members]
    sigmas = [w or s for each, w in zip(members, whites, strict=True) for s in each.sigma]
    low, middle, high = signal_quantiles(sample.reshape(len(sample), -1, sample.shape[-1])).tolist()
    spread = max(high - low, 1.5 * max(sigmas)) or 1.0
    error = math.hypot(
        _KERNEL_ERROR * spread, 12**-0.5 * (sample.dtype.kind != "f") * (not any(sigmas))
    )
    strength = max(settings.strength, _LEAST_STRENGTH)
    sigma = math.hypot(float(np.mean(sigmas)), error) * strength
    schedule = SCHEDULES[settings.preset if isinstance(settings.preset, str) else "fast"]
    known, depth = sample[np.isfinite(sample)], max(middle - low, sigma)
    brightest = float(known.max(initial=high))
    height = brightest - middle
    floor = -depth * max(1, _LIT * depth / height) if height > 0 else -math.inf
    if settings.kernel.weights.ndim == 3:
        schedule = schedule._replace(steps=schedule.steps + _DEEP_STEPS)
    rounds = _rounds(schedule, settings, sigma / spread)
    gain = max(WORKING_SPREAD, _LEAST_LEVEL / rounds[-1].level) / spread
    laws: tuple[tuple[Numbers, Numbers], ...] = ()
    if measured:
        knots = np.unique(low + (brightest - low) * np.linspace(0, 1, _KNOTS) ** 3)
        laws = tuple(
            (
                tuple(((knots - middle) * gain).tolist()),
                tuple(
                    level * gain * max(members[n % len(members)].factor_at(x), _QUIETEST)
                    for x in knots
                ),
            )
            for n, level in enumerate(sigmas)
        )
    return GroupPlan(
        group,
        middle,
        gain,
        sigma * gain,
        laws,
        strength,
        error * gain,
        _ceiling(known, any(sigmas)),
        floor * gain,
        bool(known.min(initial=0) >= 0),
        tuple(each._replace(level=each.level * spread * gain) for each in rounds),
        schedule,
    )


def _rounds(schedule: Schedule, settings: DeblurSettings, sigma: float) -> list[Round]:
    """σ and the levels are shares of the range."""
    end = sigma * schedule.end * (100 * sigma) ** -schedule.end_exponent
    count, kernel = len(schedule.priors), settings.kernel
    passed = np.abs(kernel.transfer(tuple(max(2 * n, 16) for n in kernel.weights.shape))).ravel()
    easing = _DEEP_PULL if kernel.weights.ndim == 3 else 1
    mildness, rounds = float(passed.min()) ** 0.5, list[Round]()
    for name, level, pull in zip(
        schedule.priors,
        np.geomspace(max(schedule.start, end), end, count).tolist(),
        (np.geomspace(schedule.pull, schedule.last_pull, count) * easing).tolist(),
        strict=True,
    ):
        # The solve amplifies noise most where the blur passes about the root of the pull. A mild
        # blur has no such frequency, and leaves noise that is nearly white.
        own = pull * (sigma / level) ** 2
        gains = passed / (passed**2 + own)
        peak, even = 2 * pull**0.5 * gains.max(), np.sqrt(np.mean(gains**2))
        level = sigma * float(peak + mildness * (even - peak))
        level *= 1 + _EARLY_CAUTION * (1 - len(rounds) / (count - 1))
        rounds.append(
            Round(name if isinstance(settings.preset, str) else settings.preset, own, level)
        )
    return rounds


def _ceiling(values: np.ndarray, is_noisy: bool) -> float:
    """The top of an integer type, or a lower one at which noisy values pile up."""
    top = values.max(initial=0)
    if is_noisy and (pile := np.count_nonzero(values == top)) >= _LEAST_PILE:
        below = values[values < top]
        if below.size and pile > 3 * np.count_nonzero(below == below.max()) + _LEAST_PILE:
            return float(top)
    return float(np.iinfo(values.dtype).max) if values.dtype.kind in "ui" else math.inf
