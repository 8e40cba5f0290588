"""Every decision about deblurring a frame or a volume, which its tiles then share."""

import math
from dataclasses import field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..backends.interface import WORKING_SPREAD
from ..backends.quantiles import signal_quantiles
from ..backends.reference import HOST
from ..backends.resampling import blur
from ..denoising.transforms import Site
from ..denoising.treatment import white_sigmas
from ..frozen import frozen_unique
from ..noise.estimation import estimate
from ..noise.model import NoiseModel
from ..noise.parts import Noise, Numbers
from ..noise.sample import rough_sigma
from ..planes.axes import channel_groups
from ..presets.deblurring import SCHEDULES, Schedule
from ..presets.recipe import Recipe
from .faults import ceiling_of, drop_spikes, ends_abruptly, paddings_in, tells_outliers
from .holes import FARTHEST
from .kernels import Kernel
from .roughness import roughness

_KERNEL_ERROR = 0.002  # of the range: no kernel is exact, and that acts as noise does
_DEEP_PULL = 0.55  # a deep patch averages over more frequencies, most of which hold no noise
_DEEP_STEPS = 7  # more, as much of a volume lies near a face, where the solve is slow
_EARLY_CAUTION = 0.2  # noise that one round keeps grows in all the later ones
_LEAST_STRENGTH = 0.1
_LEAST_LEVEL = 4.0  # the passes would keep fainter noise in
_QUIETEST = 0.4  # of the typical σ: a law is not to be trusted near its zero
_BULK, _MOST_BEYOND = (0.1, 0.9), 3.0  # quantiles, and the rest's height in their distance
_EROSION, _ERODED = 2.0, 3.5  # in the blur's widths, and by how much that lowers a small cell
_ROUGH_SHARE = 0.85  # a mild blur leaves some picture in the roughness
_MOST_LIT, _NEAR_CEILING = 0.15, 0.99
_BELOW_GROUND = 0.3  # in σ: a bound above the true ground would drain the lights
_KNOTS = 12
_MOST_FRAMES = 8


@frozen_unique
class DeblurSettings:
    kernels: tuple[Kernel, ...]
    """One for all channels, or one for each."""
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
    kernel: Kernel
    offset: float
    gain: float
    sigma: float
    """A typical pixel's on the working scale, with the kernel's error and the strength."""
    laws: tuple[tuple[Numbers, Numbers], ...]
    """For each channel whose noise was measured: working values, and the σ at each."""
    strength: float
    error: float
    """What the kernel's own error adds to the noise. It grows near lights."""
    ceiling: float
    """The value of saturated pixels."""
    is_blown_out: bool
    """Whether they are the ground, as paper is, which stays white."""
    lit: float
    """Working values above this are lights, far beyond the rest of the picture."""
    ground: float
    """Nothing near them is darker than this."""
    is_positive: bool
    rounds: tuple[Round, ...]
    schedule: Schedule
    paddings: tuple[float, ...] = ()
    """The values of constant areas that are not picture."""
    is_stuck: bool = False
    """Whether the saturated pixels end too abruptly for light, and so say nothing."""


class DeblurPlan(NamedTuple):
    plans: tuple[GroupPlan, ...]
    model: NoiseModel


def plan_deblurring(
    sample: np.ndarray, sigma: np.ndarray | None, settings: DeblurSettings
) -> DeblurPlan:
    """From a (C, T, h, w) sample, and that of a given σ."""
    plans, noises = [], []
    for group in channel_groups(len(sample), settings.rgb and len(settings.kernels) == 1):
        own, kernel = sample[group], settings.kernels[group.start % len(settings.kernels)]
        paddings = paddings_in(own)
        is_known = np.isfinite(own) & ~np.isin(own, paddings)
        ceiling = ceiling_of(own[is_known], sigma is None or bool(sigma.any()))
        is_stuck = ends_abruptly(own.reshape(-1, *own.shape[-2:]), ceiling)
        if is_stuck:
            is_known &= own < ceiling
        if tells_outliers(kernel):
            _drop_spikes(own, is_known)
        picture = own if is_known.all() else np.where(is_known, own, np.nan)
        if sigma is None:
            frames = list(picture.swapaxes(0, 1)[:: -(-own.shape[1] // _MOST_FRAMES)])
            noise = estimate(frames, own.shape[2:])
        else:
            levels = np.broadcast_to(sigma.mean(axis=(1, 2, 3)), len(sample))[group]
            noise = Noise(tuple(levels.tolist()))
        plan, noise = _plan(group, kernel, picture, ceiling, noise, settings, sigma is None)
        plans.append(plan._replace(paddings=paddings, is_stuck=is_stuck))
        noises.append(noise)
    return DeblurPlan(tuple(plans), NoiseModel(tuple(noises)))


def _drop_spikes(sample: np.ndarray, is_known: np.ndarray) -> None:
    for channel, known in zip(sample, is_known, strict=True):
        values = np.where(known, channel, np.nan)
        if 0 < (sigma := rough_sigma(values.astype(float))) < math.inf:
            values = ((values - values[known][0]) / sigma).clip(-FARTHEST, FARTHEST)
            drop_spikes(Site(HOST), values.astype(np.float32)[None], 1.0, known[None])


def _plan(
    group: slice,
    kernel: Kernel,
    sample: np.ndarray,
    ceiling: float,
    noise: Noise,
    settings: DeblurSettings,
    measured: bool,
) -> tuple[GroupPlan, Noise]:
    """With the noise that it assumes."""
    known = sample[np.isfinite(sample)]
    low, middle, high = signal_quantiles(sample.reshape(len(sample), -1, sample.shape[-1])).tolist()
    brightest = float(known.max(initial=high))
    knots = np.unique(low + (brightest - low) * np.linspace(0, 1, _KNOTS) ** 3)
    sigmas, laws = _levels(noise, knots)
    if measured:
        unsaturated = np.where(sample < ceiling, sample, np.nan)
        for channel, (typical, law) in enumerate(roughness(c, knots) for c in unsaturated):
            sigmas[channel] = max(sigmas[channel], _ROUGH_SHARE * typical)
            laws[channel] = np.maximum(laws[channel], _ROUGH_SHARE * law)
        if noise.unsure or not max(noise.sigma):  # here doubt is no reason to leave noise in
            noise = Noise(tuple(sigmas))
    whole = max(high - low, 1.5 * max(sigmas)) or 1.0
    # A few stars must not decide how finely the rest is restored.
    bulk = max(float(np.ptp(np.quantile(known, _BULK))) if known.size else 0.0, 2 * max(sigmas))
    unlit = np.where(sample < ceiling, sample, np.where(np.isnan(sample), np.inf, middle))
    height = max(_MOST_BEYOND * bulk, _ERODED * (_top_of_areas(unlit, kernel) - middle))
    spread = min(whole, middle - low + height) or whole
    error = math.hypot(
        _KERNEL_ERROR * spread, 12**-0.5 * (sample.dtype.kind != "f") * (not any(sigmas))
    )
    strength = max(settings.strength, _LEAST_STRENGTH)
    sigma = math.hypot(float(np.mean(sigmas)), error) * strength / _density(sample) ** 0.5
    schedule = SCHEDULES[settings.preset if isinstance(settings.preset, str) else "fast"]
    if kernel.weights.ndim == 3:
        schedule = schedule._replace(steps=schedule.steps + _DEEP_STEPS)
    rounds = _rounds(schedule, settings.preset, kernel, sigma / spread)
    gain = max(WORKING_SPREAD, _LEAST_LEVEL / rounds[-1].level) / spread
    lit = max(height or math.inf, middle - low)
    is_blown_out = (saturated := np.count_nonzero(known >= ceiling)) > _MOST_LIT * known.size
    if saturated and not is_blown_out:  # each such pixel hides a light
        lit = min(lit, _NEAR_CEILING * (ceiling - middle))
    places = tuple(((knots - middle) * gain).tolist())
    plan = GroupPlan(
        group,
        kernel,
        middle,
        gain,
        sigma * gain,
        tuple((places, tuple((law * gain).tolist())) for law in laws) * measured,
        strength,
        error * gain,
        ceiling,
        bool(is_blown_out),
        lit * gain,
        (low - middle - _BELOW_GROUND * sigma) * gain,
        bool(known.min(initial=0) >= 0),
        tuple(each._replace(level=each.level * spread * gain) for each in rounds),
        schedule,
    )
    return plan, noise


def _density(sample: np.ndarray) -> float:
    """The share of a known pixel's neighbours that are known. Fewer pixels mean more noise."""
    if (known := np.isfinite(sample)).all() or not known.any():
        return 1.0
    return float(np.median(blur(HOST, known, (1 / 9,) * 9)[known]))


def _top_of_areas(sample: np.ndarray, kernel: Kernel) -> float:
    """The greatest value that fills more room than a point of light does."""
    sides = [2 * round(_EROSION * width) + 1 for width in kernel.widths[-2:]]
    eroded = ndimage.minimum_filter(sample, sides, axes=(-2, -1))[np.isfinite(sample)]
    return float(np.quantile(eroded, 0.998)) if eroded.size else 0.0


def _levels(noise: Noise, knots: np.ndarray) -> tuple[list[float], list[np.ndarray]]:
    """For each channel, a typical pixel's σ and that at each knot."""
    sigmas, laws = [], []
    for member in noise.members or (noise,):
        factors = np.maximum([member.factor_at(x) for x in knots], _QUIETEST)
        for sigma in member.sigma:
            # Where a blur leaves any picture, coarse noise is as strong as white noise of this σ.
            sigmas.append(float(white_sigmas([member])[0]) if member.spectra else sigma)
            laws.append(sigmas[-1] * factors)
    return sigmas, laws


def _rounds(schedule: Schedule, preset: str | Recipe, kernel: Kernel, sigma: float) -> list[Round]:
    """σ and the levels are shares of the range."""
    end = sigma * schedule.end * (100 * sigma) ** -schedule.end_exponent
    count = len(schedule.priors)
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
        rounds.append(Round(name if isinstance(preset, str) else preset, own, level))
    return rounds
