"""Noise whose grains span several pixels and whose level follows intensity, as a camera's does."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ...backends.driver import Progress, part_of
from ...backends.seam import Array, Rule
from ...presets.correlated import COARSE_RECIPE, LEVEL, RECIPES, TREATMENT
from ...presets.recipe import Recipe
from ..frame import Denoiser
from ..scale import Scale
from .white import WhiteNoise, times

_COARSE_SHARE = 0.1  # of the time


@dataclass(frozen=True, kw_only=True)
class CorrelatedNoise(WhiteNoise):
    """Each of these has one entry per plane: grey, or luminance and two of chroma."""

    kind: ClassVar[str] = "correlated"

    spectrum: tuple[tuple[float, ...], ...]
    """The amplitude in each band of frequencies, from low to high. White noise has 1 in all."""
    leak: tuple[float, ...] = ()
    """For RGB, the share of each chroma plane that is taken out of luminance first."""
    intensities: tuple[float, ...] = ()
    profile: tuple[tuple[float, ...], ...] = ()
    """The noise at each of `intensities` over the typical noise. Without any it is uniform."""

    @property
    def reach(self) -> float:
        return 2 * max((max(factors) for factors in self.profile), default=1.0)

    @property
    def weight(self) -> float:
        return self._factors(TREATMENT.fine)[0]

    def scale(self, denoiser: Denoiser, pixels: Array, strength: float) -> Scale:
        scale = super().scale(denoiser, pixels, strength)
        if fine_preset(denoiser.preset, denoiser.method) == denoiser.preset or not scale.level:
            return scale
        return Scale(scale.offset, scale.gain * (LEVEL / scale.level), LEVEL)

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "spectrum": [list(bands) for bands in self.spectrum],
            "leak": list(self.leak),
            "intensities": list(self.intensities),
            "profile": [list(factors) for factors in self.profile],
        }

    def remark(self) -> str:
        excess = max(bands[0] / bands[-1] for bands in self.spectrum)
        return f"{excess:.2g} times as strong in coarse detail as in fine"

    def restore(
        self,
        denoiser: Denoiser,
        noisy: Array,
        sigma: Array,
        scale: Scale,
        progress: Progress | None,
    ) -> Array:
        xp = denoiser.backend.xp
        sigma = self._by_intensity(xp, noisy[0], sigma, scale)
        planes = noisy.copy()
        for chroma, share in zip(planes[1:], self.leak, strict=False):
            planes[0] -= share * chroma
        half = halve(xp, planes)
        top, left = denoiser.origin
        coarse = replace(denoiser, preset=COARSE_RECIPE, method="rrc", origin=(top // 2, left // 2))
        blotches = coarse.restore(
            half,
            times(xp, sigma[:, ::2, ::2], self._factors(TREATMENT.coarse)),
            scale.level,
            part_of(progress, 0, 1 / _COARSE_SHARE),
        )
        blotches -= half
        for plane, change in zip(planes, blotches, strict=True):
            plane += double(xp, change[None], planes.shape)[0]
        del blotches, half, change
        sigma = times(xp, sigma, self._factors(TREATMENT.fine))
        rest = 1 - _COARSE_SHARE
        fine = replace(denoiser, preset=fine_preset(denoiser.preset, denoiser.method))
        planes = fine.restore(
            planes, sigma, scale.level, part_of(progress, _COARSE_SHARE / rest, 1 / rest)
        )
        for chroma, share in zip(planes[1:], self.leak, strict=False):
            planes[0] += share * chroma
        return planes

    def _factors(self, gains: tuple[float, float]) -> tuple[float, ...]:
        """The white σ that stands for each plane's noise, in units of `sigma`."""
        balance = self.balance or (1.0,) * len(self.spectrum)
        # Luminance's lowest band holds too much of the picture to be relied on.
        luminance, *chroma = self.spectrum
        amplitudes = (gains[0] * luminance[1], *(gains[1] * bands[0] for bands in chroma))
        return tuple(a * share for a, share in zip(amplitudes, balance, strict=True))

    def _by_intensity(self, xp: Any, luminance: Array, sigma: Array, scale: Scale) -> Array:
        if not self.intensities:
            return sigma
        gain = float(scale.gain) * math.sqrt(len(self.spectrum))
        knots = xp.asarray([(level - float(scale.offset)) * gain for level in self.intensities])
        half = halve(xp, luminance[None])
        smooth = double(xp, halve(xp, half), half.shape)
        maps = xp.empty((len(self.profile), *luminance.shape), xp.float32)
        for plane, factors in enumerate(self.profile):
            small = xp.interp(smooth, knots, xp.asarray(factors)).astype(xp.float32)
            maps[plane] = double(xp, small, maps.shape)[0] * sigma[plane % len(sigma)]
        return maps


def fine_preset(preset: str | Recipe, method: Rule) -> str | Recipe:
    """What runs at full resolution when the caller asks for `preset`."""
    return RECIPES.get(preset, preset) if isinstance(preset, str) and method == "rrc" else preset


def halve(xp: Any, planes: Array) -> Array:
    """The means of 2×2 pixels. An odd side's last line counts twice."""
    for _ in range(2):
        total = planes[:, ::2].copy()
        total[:, : planes.shape[1] // 2] += planes[:, 1::2]
        total[:, planes.shape[1] // 2 :] *= 2
        planes = total.transpose(0, 2, 1)
    return xp.ascontiguousarray(planes / 4)


def double(xp: Any, planes: Array, shape: tuple[int, ...]) -> Array:
    """Interpolate what `halve` gave back to `shape`, linearly."""
    for side in (shape[2], shape[1]):
        planes = planes.transpose(0, 2, 1)
        padded = xp.concatenate([planes[:, :1], planes, planes[:, -1:]], axis=1) / 4
        wide = xp.empty((len(planes), side, planes.shape[2]), planes.dtype)
        wide[:, ::2] = 0.75 * planes + padded[:, :-2]
        wide[:, 1::2] = (0.75 * planes + padded[:, 2:])[:, : side // 2]
        planes = wide
    return planes
