"""Noise whose grains span several pixels and whose level follows intensity, as a camera's does."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

from ...backends.driver import Progress, part_of
from ...backends.seam import Array
from ...presets.recipe import Pass, Recipe
from ..frame import Denoiser
from ..scale import Scale
from .white import WhiteNoise, times


class Treatment(NamedTuple):
    """Each pair is for luminance, then chroma. `bench/noise_tuning.py` derives them."""

    fine: tuple[float, float]
    """The σ that the preset is given, over the noise's amplitude at low frequencies."""
    coarse: tuple[float, float]
    """The same at half the resolution."""
    tilt: tuple[float, float]
    """Where the amplitude is read: 0 is the lowest band of frequencies, and 1 the next."""
    following: tuple[float, float]
    """How closely σ follows the measured profile: the exponent on it."""


TREATMENT = Treatment(fine=(0.6, 0.5), coarse=(0.3, 0.4), tilt=(0.5, 0.5), following=(1.0, 1.0))
COARSE_RECIPE = Recipe((Pass(6, 36, 5, 15, 5.0, bandwidth=0.1),))
_COARSE_SHARE = 0.1  # of the time


@dataclass(frozen=True, kw_only=True)
class CorrelatedNoise(WhiteNoise):
    """Each of these has one entry per plane: grey, or luminance and two of chroma."""

    kind: ClassVar[str] = "correlated"

    spectrum: tuple[tuple[float, ...], ...]
    """The amplitude in each band of frequencies, from low to high. White noise has 1 in all."""
    intensities: tuple[float, ...] = ()
    profile: tuple[tuple[float, ...], ...] = ()
    """The noise at each of `intensities` over the typical noise. Without any it is uniform."""

    @property
    def reach(self) -> float:
        return 2 * max((max(factors) for factors in self.profile), default=1.0)

    @property
    def weight(self) -> float:
        return self._factors(TREATMENT.fine)[0]

    def details(self) -> dict[str, Any]:
        return {
            **super().details(),
            "spectrum": [list(bands) for bands in self.spectrum],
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
        planes, half = noisy, None
        if min(noisy.shape[1:]) >= 2:
            half = halve(xp, noisy)
            sigma = self._by_intensity(xp, half[0], sigma[:, ::2, ::2], scale)
            coarse = times(xp, sigma, self._factors(TREATMENT.coarse))
            blotches = replace(denoiser, preset=COARSE_RECIPE).restore(
                half, coarse, scale.level, part_of(progress, 0, 1 / _COARSE_SHARE)
            )
            blotches -= half
            planes = double(xp, blotches, noisy.shape)
            planes += noisy
            del blotches, half, coarse
        sigma = times(xp, sigma, self._factors(TREATMENT.fine))
        if sigma.shape[1:] != (1, 1) and planes is not noisy:
            sigma = sigma.repeat(2, axis=1).repeat(2, axis=2)
        rest = 1 - _COARSE_SHARE
        return denoiser.restore(
            planes, sigma, scale.level, part_of(progress, _COARSE_SHARE / rest, 1 / rest)
        )

    def _factors(self, gains: tuple[float, float]) -> tuple[float, ...]:
        """The white σ that stands for each plane's noise, in units of `sigma`."""
        factors = []
        for plane, (lowest, second, *_) in enumerate(self.spectrum):
            gain, tilt = gains[plane > 0], TREATMENT.tilt[plane > 0]
            share = self.balance[plane] if self.balance else 1.0
            factors.append(share * gain * lowest ** (1 - tilt) * second**tilt)
        return tuple(factors)

    def _by_intensity(self, xp: Any, luminance: Array, sigma: Array, scale: Scale) -> Array:
        if not self.intensities:
            return sigma
        gain = float(scale.gain) * math.sqrt(len(self.spectrum))
        knots = xp.asarray([(level - float(scale.offset)) * gain for level in self.intensities])
        smooth = double(xp, halve(xp, luminance[None]), (1, *luminance.shape))[0]
        maps = xp.empty((len(self.profile), *luminance.shape), xp.float32)
        for plane, factors in enumerate(self.profile):
            values = xp.asarray(factors) ** TREATMENT.following[plane > 0]
            maps[plane] = xp.interp(smooth, knots, values) * sigma[plane % len(sigma)]
        return maps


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
