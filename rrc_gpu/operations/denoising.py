"""Denoising, as the engine sees it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import RULES, Array, Backend, to_host
from ..denoising.plan import (
    kind_to_measure,
    model_of,
    plan_frame,
    shares_a_plan,
    stack_obstacle,
    widest_halo,
)
from ..denoising.run import for_pieces, run_frames
from ..denoising.settings import Settings
from ..denoising.shots import Source
from ..denoising.stacks import STACK_HALO, DtypeOf, restore_stack, window_length
from ..denoising.transforms import Site
from ..errors import ImageFileError
from ..frozen import frozen
from ..noise.model import NoiseModel, no_noise, parts_of, serves_any_channels
from ..noise.stacks import Measured, measure_stack
from ..planes.sampling import SAMPLE_SIDE, lines, sample_of
from ..presets.recipe import PRESET_NAMES, Recipe, check_choice, check_number
from .base import FilePart, Operation, Report, Shape, solver_for

NOISE_KINDS = ("auto", "white", "correlated", "poisson", "rician")
_SAMPLED_PIXELS, _FEWEST_SAMPLED_FRAMES = 1 << 22, 4


class _StackPlan(NamedTuple):
    """Shots are planned as the frames come, so pieces share only this."""

    shape: Shape
    measured: Measured | None


@frozen
class Denoise(Settings, Operation):
    noise_file: str = ""
    """Where a model in `noise` was read. Each part of a file then takes its share of that."""

    streams: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.preset, Recipe):
            check_choice("preset", self.preset, PRESET_NAMES)
        choices = f"one of {NOISE_KINDS} or a model from estimate_noise"
        if not isinstance(self.noise, str | NoiseModel):
            raise TypeError(f"noise must be {choices}, not {type(self.noise).__name__}")
        if isinstance(self.noise, str) and self.noise not in NOISE_KINDS:
            raise ValueError(f"noise must be {choices}, not {self.noise!r}")
        check_choice("method", self.method, RULES)
        check_number("strength", self.strength)
        if not isinstance(self.despike, bool | np.bool_):
            raise TypeError(f"despike must be True or False, not {self.despike!r}")
        check_number("grain", self.grain, 1)
        check_number("chroma", self.chroma)
        vars(self).update(chroma=float(self.chroma))
        vars(self).update(
            strength=float(self.strength), despike=bool(self.despike), grain=float(self.grain)
        )
        if self.rgb is None and (model := self._model_by_channel) and not self.noise_file:
            vars(self).update(rgb=len(parts_of(model)) == 1)

    @property
    def _model_by_channel(self) -> NoiseModel | None:
        model = self.noise
        return model if isinstance(model, NoiseModel) and not serves_any_channels(model) else None

    @property
    def reads_colour(self) -> bool:
        return not isinstance(self.preset, Recipe)  # which promises never to wait for a device

    @classmethod
    def from_flags(cls, noise: Any = "auto", stack: str = "frames", **flags: Any) -> Self:
        if not isinstance(noise, str):
            noise, flags["noise_file"] = noise.model, noise.path
        return cls(noise=noise, stack=stack, **flags)

    @property
    def joins_frames(self) -> bool:
        """A recipe without depth means frame by frame."""
        if isinstance(self.preset, Recipe):
            return any(step.patch_depth > 1 or step.frame_radius for step in self.preset.passes)
        return self.joins_pages

    @property
    def joins_pages(self) -> bool:
        return self.gathers_series and not stack_obstacle(self.preset, self.method)

    @property
    def gathers_series(self) -> bool:
        return self.stack != "frames"

    def for_part(self, part: FilePart) -> Self:
        if part.is_chroma and self.chroma != 1:
            return replace(self, strength=self.strength * self.chroma, chroma=1).for_part(part)
        if not (self.noise_file and (model := self._model_by_channel)):
            return self
        parts, count = parts_of(model), len(model.channel_sigma)
        is_rgb = count == 3 and len(parts) == 1
        made_for = _channels(count, is_rgb)
        has = _channels(part.channel_count, is_rgb if self.rgb is None else self.rgb)
        if made_for != has:
            cause = f"the noise model {self.noise_file} is for {made_for}, but the image has {has}"
            raise ImageFileError(part.path, cause)
        own = model if is_rgb else NoiseModel(tuple(parts[n] for n in part.channels))
        return replace(self, noise=own, noise_file="", rgb=is_rgb)

    def check(self, shape: Shape, is_stack: bool) -> None:
        if is_stack and (obstacle := stack_obstacle(self.preset, self.method)):
            raise ValueError(f"{obstacle}, so it cannot restore frames together")
        if (model := self._model_by_channel) and (n := len(model.channel_sigma)) != shape[-3]:
            raise ValueError(f"noise is a model of {n} channel(s), but image has {shape[-3]}")

    def relies_on(self, blind: bool, joined: bool) -> list[str]:
        may_whiten = blind if self.noise == "auto" else self.noise != "white"
        call = "blind" if blind else "given"
        return [*["fft"] * may_whiten, *solver_for(self.preset), call, *["stack"] * joined]

    def halo(self, shape: Shape, blind: bool) -> Shape:
        return STACK_HALO if len(shape) == 3 else (widest_halo(self, blind, shape),) * 2

    def piece_frames(self, shape: Shape, halo: int) -> int:
        return window_length(shape)

    def batch_size(self, backend: Backend, shape: Shape, sigma: Array | None) -> int:
        has_clean_frame = isinstance(sigma, np.ndarray) and not sigma.any(axis=(-3, -2, -1)).all()
        if sigma is None or has_clean_frame or not shares_a_plan(self, shape[0]):
            return 1
        return backend.batch_size(math.prod(shape))

    def sampled(self, shape: Shape) -> list[np.ndarray]:
        """Of a stack, as much of the first window as is cheap to hold."""
        size = [min(side, SAMPLE_SIDE) for side in shape[-2:]]
        frames = max(_SAMPLED_PIXELS // math.prod(size), _FEWEST_SAMPLED_FRAMES)
        first = (np.arange(min(side, frames, window_length(shape[-2:]))) for side in shape[:-2])
        return [*first, *map(lines, shape[-2:])]

    def measure(self, site: Site, pixels: Array, sigma: Array | None, shape: Shape) -> Any:
        if isinstance(sigma, np.ndarray) and not sigma.any() and not site.is_sample:
            return None
        if len(shape) == 3:
            kind = site.is_sample and kind_to_measure(self, sigma is None)
            frames = list(to_host(pixels)) if kind else []
            measured = measure_stack(frames, kind, self.rgb, shape[1:]) if kind else None
            return _StackPlan(shape[1:], measured)
        levels = _as_planes(site.xp, sigma, pixels.shape[-2:])
        levels = None if levels is None else sample_of(site.xp, levels)
        sample = sample_of(site.xp, pixels.swapaxes(0, -3))
        is_clean = site.is_sample and levels is not None and not levels.any()
        settings = replace(self, strength=0.0) if is_clean else self
        plan = plan_frame(site.backend, sample, levels, settings, shape)
        return for_pieces(site, plan, sample, levels) if site.is_sample else plan

    def restore(
        self,
        site: Site,
        plan: Any,
        pixels: Array,
        sigma: Array | None,
        out: Array,
        progress: Progress | None,
    ) -> Iterable[NoiseModel]:
        if plan is None:
            out[...] = pixels
            return [no_noise(pixels.shape[-3])] * math.prod(pixels.shape[:-3])
        if isinstance(plan, _StackPlan):
            sigmas = (None if sigma is None else sigma[t % len(sigma)] for t in range(len(pixels)))
            counted = progress and (lambda done: progress(min(done / len(pixels), 1.0)))
            sources, models = map(Source, pixels, sigmas), []
            results = self.restore_stream(site, sources, lambda _: out.dtype, counted, plan)
            for output, (result, model) in zip(out, results, strict=True):
                output[...] = result
                models.append(model)
            return models
        levels = _as_planes(site.xp, sigma, pixels.shape[-2:])
        run_frames(site, plan, [pixels.swapaxes(0, -3)], [levels], [out.swapaxes(0, -3)], progress)
        return map(partial(model_of, plan), [levels])

    def restore_stream(
        self,
        site: Site,
        sources: Iterable[Source],
        dtype_of: DtypeOf,
        progress: Progress | None,
        plan: _StackPlan | None = None,
    ) -> Iterator[tuple[Array, NoiseModel]]:
        placed = (Source(x, _as_planes(site.xp, sigma, x.shape[1:])) for x, sigma in sources)
        return restore_stack(site, placed, self, dtype_of, progress, *plan or ())

    def report(self, found: NoiseModel) -> Report:
        return super().report(found)._replace(changed=bool(found.sigma and self.strength))


def _as_planes(xp: Any, sigma: Array | None, size: Shape) -> Array | None:
    """σ as float64 on the back end: (C or 1, [T or 1], 1, 1), or with H and W for a map."""
    if sigma is None:
        return None
    levels = xp.asarray(sigma.swapaxes(0, -3), dtype=xp.float64)
    return levels if levels.shape[-2:] in ((1, 1), tuple(size)) else levels + xp.zeros(size)


def _channels(count: int, rgb: bool) -> str:
    if count == 3 and rgb:
        return "RGB"
    return "one channel" if count == 1 else f"{count} independent channels"


OPERATION = Denoise
