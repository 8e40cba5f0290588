"""Turns the settings and a frame's noise into a `Plan`, which holds every decision of denoising."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pprint import pformat
from typing import Any

import numpy as np

from ..backends.interface import Array, Backend, Rule, as_stack, to_host
from ..backends.reference import HOST
from ..frozen import frozen
from ..noise.estimation import estimate
from ..noise.model import NoiseModel, parts_of, serves_any_channels
from ..noise.parts import Noise, Table
from ..noise.rician import with_rician_profile
from ..noise.stacks import shared_by_series
from ..planes.axes import channel_groups, channels_of
from ..planes.colour import OPPONENT
from ..planes.motion import Shift
from ..presets.correlated import LEVEL, RECIPES, coarse_recipe
from ..presets.denoising import PYRAMIDS, STACKED
from ..presets.recipe import Recipe
from . import treatment
from .bands import alike_bands, principal_axes
from .settings import Settings
from .stages import Stage, rows_of, stage_for_spectrum, stage_of
from .transforms import Transform
from .transforms.channels import MixChannels
from .transforms.faint import PutBack
from .transforms.scale import Scale, paper_scale, relative_scale
from .transforms.weighting import ByPlane, LimitChange

_COARSE_SHARE = 0.1
_LESSER_AXES = 1.07  # on σ along bands' principal axes after the first, which hold little picture
_MOST_UNALIGNED = 2  # pixels of motion over a shot, which the search follows by itself


@frozen
class Plan:
    """How some of a frame's channels are denoised together, whole or in pieces."""

    channels: tuple[int, ...]
    noises: tuple[Noise, ...]
    """Empty for white noise of the given σ, which may be on a device and is not read."""
    strength: float
    transforms: tuple[Transform, ...] = ()
    stages: tuple[Stage, ...] = ()
    """Without any, the pixels are copied."""
    level: Array = 0.0
    """The typical σ on the working scale, (T, 1, 1) for a batch. It picks each stage's row."""

    @property
    def sigma(self) -> tuple[float, ...]:
        return tuple(sigma for noise in self.noises for sigma in noise.sigma)

    def __str__(self) -> str:
        return pformat(self, width=100, compact=True)


@frozen
class FramePlan:
    plans: tuple[Plan, ...]
    model: NoiseModel | None
    """None if the noise is white and of the given σ."""


def plan_frame(
    backend: Backend, sample: Array, sigma: Array | None, settings: Settings, shape: tuple[int, ...]
) -> FramePlan:
    """Plan a frame of `shape` (H, W) from its `sample` (C, h, w).

    `sigma` is (C or 1, 1, 1), the sample of a map, or None. Where `shares_a_plan`, both may have
    a batch's axis after the channels.
    """
    kind = _kind(settings, sigma is None)
    if kind == "poisson" and _is_map(sigma):
        raise ValueError("a sigma map already says how the noise varies: leave out noise='poisson'")
    groups = [tuple(range(len(sample))[g]) for g in channel_groups(len(sample), settings.rgb)]
    if sigma is not None and _takes_sigma_as_white(settings):
        return FramePlan(
            tuple(_plans_for_given(backend, sample, sigma, settings, groups, shape)), None
        )
    sample, sigma = to_host(sample), None if sigma is None else to_host(sigma)
    model = _noise_model(sample, sigma, settings, shape, groups)
    if _is_map(sigma):  # it says better how the noise varies
        parts = [_without_levels(part) for part in parts_of(model)]
    else:
        parts = [with_rician_profile(part) for part in parts_of(model)]
    guarded = sigma is None and settings.preset != "paper"
    sets = _channel_sets(sample, parts, _joins_bands(settings, sigma))
    return FramePlan(
        tuple(_plan_for_model(sample, *each, settings, shape, guarded) for each in sets), model
    )


def shares_a_plan(settings: Settings, channels: int) -> bool:
    """Whether one plan serves a batch with a given σ, each frame with its own scale and row."""
    is_one_group = len(channel_groups(channels, settings.rgb)) == 1
    return is_one_group and _takes_sigma_as_white(settings) and settings.preset != "paper"


def joined(
    frame: FramePlan, settings: Settings, shape: tuple[int, ...], shifts: Sequence[Shift]
) -> FramePlan:
    """The plan for several frames at once. `shifts` lead from each to the next."""
    offsets = tuple(map(tuple, np.cumsum([(0, 0), *shifts], axis=0).tolist()))
    from .transforms.aligning import Align

    aligning = (Align(offsets),) * bool(np.ptp(offsets, axis=0).max() > _MOST_UNALIGNED)
    stage = stage_of(settings.preset, settings.method, shape, len(offsets))

    def for_shot(plan: Plan) -> Plan:
        """Faint things are sought in the aligned frames together."""
        if not plan.stages:
            return plan
        if spectrum := plan.stages[0].spectrum:
            own = stage_for_spectrum(
                spectrum.power, settings.preset, settings.method, shape, len(offsets)
            )
            return replace(plan, stages=(replace(own, transforms=aligning),))
        faint = [step for step in plan.transforms if isinstance(step, PutBack)]
        steps = tuple(step for step in plan.transforms if not isinstance(step, PutBack))
        stages = (replace(stage, transforms=(*aligning, *(faint or [PutBack(thorough=False)]))),)
        return replace(plan, transforms=steps, stages=stages)

    return replace(frame, plans=tuple(map(for_shot, frame.plans)))


def stack_obstacle(preset: str | Recipe, method: Rule) -> str | None:
    """Why these choices cannot restore frames together."""
    if isinstance(preset, Recipe) or (method == "rrc" and preset in STACKED):
        return None
    named = f"preset {preset!r}" if method == "rrc" else f"method {method!r}"
    return f"{named} has no 3-D form"


def kind_to_measure(settings: Settings, blind: bool) -> str | None:
    kind = _kind(settings, blind)
    is_known = isinstance(settings.noise, NoiseModel) or (kind in ("white", "rician") and not blind)
    return None if is_known else kind


def widest_halo(settings: Settings, blind: bool, shape: tuple[int, ...]) -> int:
    """The halo that serves whatever a frame's noise turns out to be."""
    from .transforms.whitening import MARGIN

    halo = stage_of(settings.preset, settings.method, shape).halo
    if isinstance(settings.noise, NoiseModel) and parts_of(settings.noise)[0].power:
        return 2 * halo + MARGIN  # each round carries a little further
    if _kind(settings, blind) in ("auto", "correlated", "rician"):
        return max(halo, *(stage.halo for stage in _camera_stages(settings, ()))) + MARGIN
    return halo


def model_of(frame: FramePlan, sigma: Array | None) -> NoiseModel:
    """The noise that a frame's plans assume. This reads a given σ, and so waits for its device."""
    if frame.model is None:
        groups = (zip(p.channels) if p.noises else [p.channels] for p in frame.plans)
        return NoiseModel(tuple(Noise(_typical(sigma, g)) for g in sorted(chain(*groups))))
    return frame.model if sigma is None else _at_level(parts_of(frame.model), sigma)


def white_sigma_of_mean(model: NoiseModel) -> float | None:
    """The σ of the channels' mean, if white noise describes it."""
    sigmas = model.channel_sigma
    return math.hypot(*sigmas) / len(sigmas) if model.kind == "white" else None


def sigma_of(xp: Any, sigma: Array | None, channels: tuple[int, ...]) -> Array:
    return sigma if sigma is None or len(sigma) == 1 else channels_of(xp, sigma, channels)


def _takes_sigma_as_white(settings: Settings) -> bool:
    return settings.noise in ("auto", "white") and not settings.despike


def _joins_bands(settings: Settings, sigma: Array | None) -> bool:
    if settings.preset == "paper" or _is_map(sigma):
        return False
    return settings.stack != "frames" or sigma is None


def _kind(settings: Settings, blind: bool) -> str:
    if isinstance(settings.noise, NoiseModel):
        return settings.noise.kind
    measures = blind and settings.preset != "paper"
    return "white" if settings.noise == "auto" and not measures else settings.noise


def _is_map(sigma: Array | None) -> bool:
    return sigma is not None and sigma.shape[-2:] != (1, 1)


def _typical(sigma: Array, channels: tuple[int, ...]) -> tuple[float, ...]:
    return tuple(float(sigma[channel % len(sigma)].mean()) for channel in channels)


def _scale(
    backend: Backend, pixels: Array, typical: Array, settings: Settings
) -> tuple[Scale, Array]:
    """The scale, and the `typical` σ on it."""
    if settings.preset != "paper":
        return relative_scale(backend, pixels, typical)
    scale = paper_scale(backend, pixels, typical)
    return scale, typical * scale.gain


def _mean_by_frame(xp: Any, sigma: Array) -> Array:
    """Each frame has a sum of its own, since the order of a sum may depend on the array's shape."""
    if sigma.shape[-2:] == (1, 1):
        return sigma[0] if len(sigma) == 1 else sum(sigma[1:], sigma[0]) / len(sigma)
    frames = as_stack(sigma).swapaxes(0, 1)
    return xp.stack([xp.ascontiguousarray(frame).mean() for frame in frames])


def _plans_for_given(
    backend: Backend,
    sample: Array,
    sigma: Array,
    settings: Settings,
    groups: list[tuple[int, ...]],
    shape: tuple[int, ...],
) -> Iterator[Plan]:
    """Only to tell which bands are alike are the sample and σ read, which waits for a device."""
    sets: list[tuple[tuple[int, ...], tuple[Noise, ...]]] = [(group, ()) for group in groups]
    if len(groups) > 1 and _joins_bands(settings, sigma):
        on_host, levels = to_host(sample), _typical(to_host(sigma), tuple(range(len(sample))))
        sets = _channel_sets(on_host, [Noise((level,)) for level in levels], True)
    for channels, noises in sets:
        if len(noises) > 1:
            yield _plan_for_model(on_host, channels, noises, settings, shape, guarded=False)
        else:
            yield _plan_for_given(backend, sample, sigma, settings, channels, shape)


def _plan_for_given(
    backend: Backend,
    sample: Array,
    sigma: Array,
    settings: Settings,
    group: tuple[int, ...],
    shape: tuple[int, ...],
) -> Plan:
    if not settings.strength:
        return Plan(group, (), 0.0)
    xp = backend.xp
    typical = _mean_by_frame(xp, sigma_of(xp, sigma, group)) * settings.strength
    typical = typical.reshape(() if sigma.ndim == 3 else (-1, 1, 1))
    scale, level = _scale(backend, channels_of(xp, sample, group), typical, settings)
    steps = [LimitChange(treatment.LARGEST_CHANGE * max(settings.chroma, 1)), scale]
    if settings.grain:
        from .transforms.grain import KeepGrain

        steps += [KeepGrain(settings.grain)]
    steps += [MixChannels(OPPONENT), *_more_chroma(settings)] * (len(group) == 3)
    steps += _put_back(settings, is_rgb=len(group) == 3)
    stage = stage_of(settings.preset, settings.method, shape)
    return Plan(group, (), settings.strength, tuple(steps), (stage,), level)


def _noise_model(
    sample: np.ndarray,
    sigma: np.ndarray | None,
    settings: Settings,
    shape: tuple[int, ...],
    groups: list[tuple[int, ...]],
) -> NoiseModel:
    kind = _kind(settings, sigma is None)
    if isinstance(settings.noise, NoiseModel):
        parts = list(parts_of(settings.noise))
        if serves_any_channels(settings.noise):
            parts = [_for_channels(parts[0], len(group)) for group in groups]
    elif not kind_to_measure(settings, sigma is None):
        parts = [Noise((0.0,) * len(group), rician=kind == "rician") for group in groups]
    else:
        parts = [estimate([channels_of(np, sample, group)], shape, kind) for group in groups]
        if kind == "auto":
            parts = shared_by_series([sample], parts)
        if kind == "white" and settings.preset == "paper":
            parts = [Noise((NoiseModel((part,)).sigma,) * len(part.sigma)) for part in parts]
    return NoiseModel(tuple(parts)) if sigma is None else _at_level(parts, sigma)


def _for_channels(noise: Noise, count: int) -> Noise:
    return replace(noise, sigma=noise.sigma * count, spectra=noise.spectra * count)


def _at_level(parts: Sequence[Noise], sigma: Array) -> NoiseModel:
    levels = iter(_typical(sigma, tuple(range(sum(len(part.sigma) for part in parts)))))
    return NoiseModel(
        tuple(part.with_sigma(tuple(next(levels) for _ in part.sigma)) for part in parts)
    )


def _without_levels(noise: Noise) -> Noise:
    members = tuple(_without_levels(member) for member in noise.members)
    return replace(noise, gain=(), photons=None, profile=(), level_map=(), members=members)


def _channel_sets(
    sample: np.ndarray, parts: list[Noise], joins: bool
) -> list[tuple[tuple[int, ...], tuple[Noise, ...]]]:
    """The channels that are restored together, each set with its noises."""
    if len(parts[0].sigma) == 3 and not parts[0].members:
        return [((0, 1, 2), (parts[0],))]
    noises = list(parts[0].members) if len(parts[0].sigma) == 3 else parts
    plain = [n for n, noise in enumerate(noises) if joins and noise.sigma[0]]
    sets = alike_bands(sample, plain, [noise.sigma[0] for noise in noises])
    sets += [(n,) for n in range(len(noises)) if n not in plain]
    return [(channels, tuple(noises[n] for n in channels)) for channels in sets]


def _plan_for_model(
    sample: np.ndarray,
    channels: tuple[int, ...],
    noises: tuple[Noise, ...],
    settings: Settings,
    shape: tuple[int, ...],
    guarded: bool,
) -> Plan:
    if settings.in_shot:  # the recipes for a camera's noise are for single frames
        noises = tuple(replace(noise, processed=0.0) for noise in noises)
    if power := noises[0].power:  # what is removed is then not white, as the checks assume
        noises, guarded = tuple(replace(noise, spectra=()) for noise in noises), False
    many_bands = len(noises) > 3
    plan = Plan(channels, noises, settings.strength)
    if not settings.strength or not max(plan.sigma):
        return plan
    pixels = channels_of(np, sample, channels)
    steps = list(treatment.screening(noises, pixels, shape, settings, guarded))
    binnings, is_camera = treatment.binnings(noises), treatment.is_camera(noises)
    weights = treatment.white_sigmas(noises) * settings.strength / 2**binnings
    axes = None
    if len(noises) > 1:  # in units of its own noise, each band may be mixed with the others
        equalised, axes = principal_axes(pixels, weights)
        gain = float(relative_scale(HOST, equalised, np.float64(1))[0].gain)
        middles = (
            float(relative_scale(HOST, band[None], np.float64(0))[0].offset) for band in pixels
        )
        level, scale = gain, Scale(tuple(middles), tuple((gain / weights).tolist()))
    else:
        scale, scaled_sigma = _scale(HOST, pixels, weights[0], settings)
        level = float(scaled_sigma)
        if is_camera and _camera_recipe(settings):
            level, scale = LEVEL, Scale(scale.offset, LEVEL / weights[0])
    steps += [scale, *treatment.stabilising(noises, scale), *treatment.whitening(noises, scale)]
    steps += _more_chroma(settings) * (len(noises[0].sigma) == 3)
    if axes:
        steps += [MixChannels(axes)]
    if not (is_camera or power):
        steps += _put_back(settings, len(noises[0].sigma) == 3, noises, axes or ())
    if axes:
        from .transforms.flattening import FlattenEmpty

        steps += [ByPlane((1.0, *[_LESSER_AXES] * (len(axes) - 1)))]
        steps += [FlattenEmpty()] * (many_bands and not power)
    if guarded and settings.strength >= 1:
        if noises[0].level_map and noises[0].frame == shape:
            steps += [treatment.spare_quiet(noises)]
        steps += [treatment.guard(noises, settings.strength, many_bands)]
    stages = [stage_of(settings.preset, settings.method, shape)]
    if power:
        stages = [stage_for_spectrum(power, settings.preset, settings.method, shape)]
    elif is_camera:
        stages = _camera_stages(settings, treatment.coarse_factors(noises))
    return replace(plan, transforms=tuple(steps), stages=tuple(stages), level=level)


def _more_chroma(settings: Settings) -> list[Transform]:
    return [] if settings.chroma == 1 else [ByPlane((1.0, settings.chroma, settings.chroma))]


def _put_back(
    settings: Settings, is_rgb: bool, noises: Sequence[Noise] = (), axes: Table = ()
) -> list[Transform]:
    """Unless photons are counted, colour is mostly photographs, and `draft` spares no time."""
    if not (axes or (settings.preset in PYRAMIDS and settings.method == "rrc")):
        return []
    thorough = any(noise.gain for noise in noises) or not (is_rgb or settings.preset == "draft")
    return [PutBack(axes, thorough, treatment.coarse_noise(noises) if noises else 1.0)]


def _camera_recipe(settings: Settings) -> Recipe | None:
    tuned = isinstance(settings.preset, str) and settings.method == "rrc"
    return RECIPES.get(str(settings.preset)) if tuned else None


def _camera_stages(settings: Settings, coarse: tuple[float, ...]) -> list[Stage]:
    from .transforms.halving import Halve

    rows = rows_of(_camera_recipe(settings) or settings.preset, settings.method)
    coarse_rows = rows_of(coarse_recipe(settings.preset), "rrc")
    return [
        Stage(coarse_rows, (Halve(), ByPlane(coarse)), _COARSE_SHARE),
        Stage(rows, (), 1 - _COARSE_SHARE),
    ]
