"""Settles a frame's noise and scale from a sample, and denoises the frame or any piece of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ...backends.driver import Progress, part_of
from ...backends.seam import Array
from ..frame import Denoiser
from ..scale import Scale
from .correlated import CorrelatedNoise
from .estimation import estimate
from .model import NoiseModel, channel_groups, parts_of
from .white import WhiteNoise


class Part(NamedTuple):
    """How one of `channel_groups` is denoised."""

    noise: WhiteNoise | None
    """None stands for white noise of the given σ, which may be on a device and is not read."""
    scale: Scale


@dataclass(frozen=True, kw_only=True)
class _UnderNoise(Denoiser):
    """Lets the noise restore the working planes in its own way."""

    part: Part

    def restore(
        self, noisy: Array, sigma: Array, level: Array, progress: Progress | None = None
    ) -> Array:
        noise, scale = self.part
        assert noise is not None
        plain = Denoiser(self.backend, self.preset, self.method, self.origin)
        return noise.restore(plain, noisy, sigma / noise.reach, scale, progress)


def plan_frame(
    denoiser: Denoiser,
    sample: Array,
    sigma: Array | None,
    noise: str | NoiseModel,
    strength: float,
) -> list[Part]:
    """`sample` is (C, h, w). `sigma` is (C or 1, 1, 1), a map's sample (1, h, w), or None."""
    xp = denoiser.backend.xp
    parts = []
    for number, group in enumerate(channel_groups(len(sample))):
        pixels, given = sample[group], _of_group(sigma, group)
        if given is not None and noise in ("auto", "white"):
            parts.append(Part(None, denoiser.scale(pixels, given * strength)))
            continue
        if isinstance(noise, NoiseModel):
            found = parts_of(noise)[number]
        elif denoiser.preset == "paper" and noise in ("auto", "white"):
            common = NoiseModel((estimate(xp, [pixels], "white"),)).sigma
            found = WhiteNoise((common,) * len(pixels))
        else:
            found = estimate(xp, [pixels], noise)
        if given is not None:
            found = replace(found, sigma=_typical(given, len(pixels)))
            if isinstance(found, CorrelatedNoise) and given.shape[1:] != (1, 1):
                found = replace(found, intensities=(), profile=())  # the map says it better
        parts.append(Part(found, found.scale(denoiser, pixels, strength)))
    return parts


def model_of(parts: list[Part], sigma: Array | None, channels: int) -> NoiseModel:
    """The noise that a plan assumes. This reads a given σ, and so waits for its device."""
    return NoiseModel(
        tuple(
            part.noise or WhiteNoise(_typical(_of_group(sigma, group), group.stop - group.start))
            for part, group in zip(parts, channel_groups(channels), strict=True)
        )
    )


def denoise_planned(
    denoiser: Denoiser,
    parts: list[Part],
    pixels: Array,
    sigma: Array | None,
    strength: float,
    out: Array,
    progress: Progress | None = None,
) -> None:
    """Denoise `pixels` (C, H, W) into `out`. A map in `sigma` has their height and width."""
    xp = denoiser.backend.xp
    for number, (part, group) in enumerate(zip(parts, channel_groups(len(pixels)), strict=True)):
        worker, level = denoiser, _of_group(sigma, group)
        if part.noise is not None:
            if not strength * max(part.noise.sigma):
                out[group] = pixels[group]
                continue
            worker = _UnderNoise(**vars(denoiser), part=part)
            # `Denoiser` limits each change by the σ that it is given, so it gets the largest.
            level = _per_channel(xp, part.noise.sigma) if level is None else level
            level = level * part.noise.reach
        share = part_of(progress, number, len(parts))
        worker.denoise(pixels[group], level * strength, out[group], part.scale, share)


def _of_group(sigma: Array | None, group: slice) -> Array:
    return sigma if sigma is None or len(sigma) == 1 else sigma[group]


def _typical(sigma: Array, channels: int) -> tuple[float, ...]:
    means = tuple(float(plane.mean()) for plane in sigma)
    return means * (channels // len(means))


def _per_channel(xp: Any, sigma: tuple[float, ...]) -> Array:
    return xp.asarray(sigma if len(set(sigma)) > 1 else sigma[:1]).reshape(-1, 1, 1)
