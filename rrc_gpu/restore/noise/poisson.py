"""Poisson-Gaussian noise, made white by the generalised Anscombe transform."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...backends.driver import Progress
from ...backends.seam import Array
from ..colour import from_opponent, to_opponent
from ..frame import Denoiser
from ..scale import Scale
from .white import WhiteNoise, times

_SHIFT = 3 / 8
_DARK = 2 * math.sqrt(_SHIFT)  # the transform of no photons
_LARGEST_CHANGE = 8.0  # in σ
_REACH = 16.0  # stars and beads are far brighter, and so noisier, than a typical pixel


@dataclass(frozen=True, kw_only=True)
class PoissonNoise(WhiteNoise):
    """The variance is σ²·(1 + (pixel − `intensity`) / `span`), per channel."""

    kind: ClassVar[str] = "poisson"

    intensity: tuple[float, ...]
    """That of a typical pixel."""
    span: tuple[float, ...]
    """How far below `intensity` the noise would vanish. It is negative for an inverted image."""
    photons: tuple[float, ...]
    """What a typical pixel counted, plus the variance of the read noise in photons."""

    @property
    def reach(self) -> float:
        return _REACH

    def details(self) -> dict[str, Any]:
        zeros = [level - span for level, span in zip(self.intensity, self.span, strict=True)]
        return {**super().details(), "gain": self._gains(), "zero": zeros}

    def remark(self) -> str:
        gain, intensity = (sum(v) / len(v) for v in (self._gains(), self.intensity))
        return f"at intensity {intensity:.4g}, gain {gain:.3g}"

    def _gains(self) -> list[float]:
        return [sigma * (sigma / span) for sigma, span in zip(self.sigma, self.span, strict=True)]

    def restore(
        self,
        denoiser: Denoiser,
        noisy: Array,
        sigma: Array,
        scale: Scale,
        progress: Progress | None,
    ) -> Array:
        xp = denoiser.backend.xp
        colour = len(noisy) == 3
        gain, offset = float(scale.gain), float(scale.offset)
        typical = [(level - offset) * gain for level in self.intensity]
        per_photon = [span * gain / n for span, n in zip(self.span, self.photons, strict=True)]
        # The stabilised noise has variance 1. Each channel gets back its typical contrast.
        stretch = [unit * math.sqrt(n) for unit, n in zip(per_photon, self.photons, strict=True)]
        channels = list(zip(typical, per_photon, stretch, self.photons, strict=True))

        planes = from_opponent(xp, noisy) if colour else noisy.copy()
        for plane, (level, unit, factor, photons) in zip(planes, channels, strict=True):
            stable = stabilise(xp, (plane - level) / unit + photons)
            plane[...] = (stable - 2 * math.sqrt(photons)) * factor + level
        planes = to_opponent(xp, planes) if colour else planes
        changes = denoiser.restore(planes, times(xp, sigma, self.balance), scale.level, progress)
        changes -= planes
        planes = from_opponent(xp, noisy) if colour else noisy.copy()
        changes = from_opponent(xp, changes) if colour else changes
        for index, (level, unit, factor, photons) in enumerate(channels):
            # What a quiet channel picks up from the others would explode in the inverse.
            limit = _LARGEST_CHANGE * self.sigma[index] * gain
            stable = stabilise(xp, (planes[index] - level) / unit + photons)
            stable += xp.clip(changes[index], -limit, limit) / factor
            planes[index] = (unbiased_inverse(xp, stable) - photons) * unit + level
        del changes
        return to_opponent(xp, planes) if colour else planes


def stabilise(xp: Any, counts: Array) -> Array:
    """Anscombe's transform. Below zero it goes straight on, so that nothing is cut off."""
    return 2 * xp.sqrt(xp.maximum(counts, 0) + _SHIFT) + xp.minimum(counts, 0) * (2 / _DARK)


def unbiased_inverse(xp: Any, mean: Array) -> Array:
    """The count whose transform has this mean: Mäkitalo and Foi's closed form (2011)."""
    bright = xp.maximum(mean, _DARK)
    inverse, root = 1 / bright, math.sqrt(3 / 2)
    correction = inverse * (root / 4 + inverse * (inverse * (5 * root / 8) - 11 / 8))
    return xp.square(bright) / 4 - 1 / 8 + correction + xp.minimum(mean - _DARK, 0) * (_DARK / 2)
