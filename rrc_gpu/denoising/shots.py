"""Decides which frames of a stack are restored together, and under which noise."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backends.cores import usable_cores
from ..backends.interface import Array, Backend
from ..noise.model import NoiseModel, parts_of
from ..noise.pairs import LEVEL_JUMP, Pair, octave_powers, pairs_of, quiet_level
from ..noise.stacks import Measured, measure_scene, runs, typical_level
from ..planes.sampling import sample_of
from .plan import FramePlan, joined, kind_to_measure, model_of, plan_frame
from .settings import Settings

_LEAST_DRIFT = 0.05  # in the logarithm of σ: less is sampling error
_DRIFT_FRAMES = 7
_LEAST_LONE_SIGMA = 0.6  # of the scene's: a frame that measures less has missed its noise


class Source(NamedTuple):
    pixels: Array
    """(C, H, W) on the back end."""
    sigma: Array | None


class Shot(NamedTuple):
    """Consecutive frames and their plan. A shot of one frame is restored as an image."""

    frames: range
    plan: FramePlan
    sigmas: list[Array | None]
    models: list[NoiseModel]


class ShotPlanner:
    """Cuts each window of a stack into shots. It keeps the noise's model while that still fits."""

    def __init__(
        self,
        backend: Backend,
        settings: Settings,
        shape: tuple[int, ...],
        measured: Measured | None,
    ) -> None:
        self.backend, self.xp = backend, backend.xp
        self.threads = getattr(backend, "workers", 1) if self.xp is np else usable_cores()
        self.settings, self.shape, self.measured = settings, shape, measured

    def shots(self, sources: Sequence[Source], on_host: Sequence[np.ndarray]) -> Iterator[Shot]:
        pairs, shots = pairs_of(on_host, self.threads), list[Shot]()
        for scene in runs([pair.shows_one_scene for pair in pairs]):
            if len(scene) == 1:
                shots.append(self._alone(scene, sources[scene.start], self.settings))
                continue
            own = pairs[scene.start : scene.stop - 1]
            shots += self._of_scene(scene, sources, on_host[scene.start : scene.stop], own)
        for shot in shots:
            if len(shot.frames) == 1 and (model := _borrowed(shot, shots, on_host)):
                settings = replace(self.settings, noise=model)
                shot = self._alone(shot.frames, sources[shot.frames.start], settings)
            yield shot

    def _of_scene(
        self,
        scene: range,
        sources: Sequence[Source],
        on_host: Sequence[np.ndarray],
        pairs: Sequence[Pair],
    ) -> Iterator[Shot]:
        middle, settings = sources[scene[len(scene) // 2]], self.settings
        sigmas = [sources[t].sigma for t in scene]
        if kind := kind_to_measure(settings, middle.sigma is None):
            level = typical_level(pairs)
            if not (self.measured and 1 / LEVEL_JUMP < level / self.measured.level < LEVEL_JUMP):
                self.measured = measure_scene(
                    on_host, pairs, kind, settings.rgb, None, self.threads
                )
            settings = replace(settings, noise=self.measured.model)
        plan, model = self._planned(middle, replace(settings, in_shot=True))
        models = [model] * len(scene)
        if middle.sigma is not None:
            models = [model_of(plan, sigma) for sigma in sigmas]
        elif kind and self.measured:
            models = [_scaled(model, factor) for factor in _drift(pairs, self.measured)]
            sigmas = [self.xp.asarray(each.channel_sigma).reshape(-1, 1, 1) for each in models]
        parts = parts_of(model)
        even = not any(part.gain or part.profile or part.level_map or part.rician for part in parts)
        even &= middle.sigma is None or middle.sigma.shape[1:] == (1, 1)
        links = _links(pairs, models[1:], even)
        for run in runs(links, scene.start):
            first, last = run.start - scene.start, run.stop - scene.start
            if len(run) > 1:
                shifts = [pair.shift for pair in pairs[first : last - 1]]
                shot = joined(plan, settings, self.shape, shifts)
                yield Shot(run, shot, sigmas[first:last], models[first:last])
                continue
            alone = self._alone(run, sources[run.start], self.settings)
            if alone.models[0].sigma < _LEAST_LONE_SIGMA * models[first].sigma:
                alone = self._alone(run, sources[run.start], replace(settings, noise=models[first]))
            yield alone

    def _alone(self, frames: range, source: Source, settings: Settings) -> Shot:
        plan, model = self._planned(source, settings)
        return Shot(frames, plan, [source.sigma], [model])

    def _planned(self, source: Source, settings: Settings) -> tuple[FramePlan, NoiseModel]:
        pixels, sigma = (None if each is None else sample_of(self.xp, each) for each in source)
        plan = plan_frame(self.backend, pixels, sigma, settings, self.shape)
        return plan, model_of(plan, sigma)


def _borrowed(lone: Shot, shots: Sequence[Shot], frames: Sequence[np.ndarray]) -> NoiseModel | None:
    """If a frame's noise is in doubt, the median of those whose finest detail is as strong."""

    def is_unsure(shot: Shot) -> bool:
        return any(part.unsure for part in parts_of(shot.models[0]))

    def level(shot: Shot) -> float:
        return quiet_level(list(frames[shot.frames.start]))

    if not is_unsure(lone):
        return None
    own = level(lone)
    models = [
        shot.models[0]
        for shot in shots
        if not is_unsure(shot) and 1 / LEVEL_JUMP < level(shot) / own < LEVEL_JUMP
    ]
    median = sorted(models, key=lambda model: model.sigma)[len(models) // 2] if models else None
    return median if median and median.sigma > lone.models[0].sigma else None


def _links(pairs: Sequence[Pair], models: Sequence[NoiseModel], even: bool) -> list[bool]:
    """Whether to join each pair."""
    powers = {model: octave_powers(parts_of(model)) for model in set(models)}
    return [
        bool(powers[model].all() and pair.advantage(powers[model], even) > 0)
        for pair, model in zip(pairs, models, strict=True)
    ]


def _drift(pairs: Sequence[Pair], measured: Measured) -> list[float]:
    """Each frame's factor on σ. Noise that follows intensity has its own law for that."""
    if any(part.gain or part.profile for part in parts_of(measured.model)):
        return [1.0] * (len(pairs) + 1)
    with np.errstate(all="ignore"):
        logs = np.log(np.array([pair.level for pair in pairs]) / measured.level)
    logs = np.pad(np.nan_to_num(logs, posinf=0, neginf=0), _DRIFT_FRAMES // 2, "edge")
    logs = np.median(sliding_window_view(logs, _DRIFT_FRAMES), axis=1)
    logs = (np.r_[logs[0], logs] + np.r_[logs, logs[-1]]) / 2
    return np.exp(logs * np.clip(np.abs(logs) / _LEAST_DRIFT - 1, 0, 1)).tolist()


def _scaled(model: NoiseModel, factor: float) -> NoiseModel:
    if factor == 1:
        return model
    parts = (part.with_sigma(tuple(factor * s for s in part.sigma)) for part in parts_of(model))
    return NoiseModel(tuple(parts))
