"""Noise that is independent from pixel to pixel, and the same at every intensity."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ...backends.driver import Progress
from ...backends.seam import Array
from ..frame import Denoiser
from ..scale import Scale


@dataclass(frozen=True)
class WhiteNoise:
    """The noise of one grey or RGB image. The other kinds of noise refine this one."""

    kind: ClassVar[str] = "white"

    sigma: tuple[float, ...]
    """The standard deviation of a typical pixel, per channel."""
    balance: tuple[float, ...] = ()
    """The noise of each opponent plane over what independent channels would give, if not 1."""

    @property
    def reach(self) -> float:
        """The largest standard deviation of any pixel, in units of `sigma`."""
        return 1.0

    @property
    def weight(self) -> float:
        """The σ of the white noise that is as hard to remove, in units of `sigma`."""
        return self.balance[0] if self.balance else 1.0

    def scale(self, denoiser: Denoiser, pixels: Array, strength: float) -> Scale:
        """The working scale for a frame, from its sample."""
        sigma = denoiser.backend.xp.asarray(self.sigma)
        return denoiser.scale(pixels, sigma * (strength * self.weight))

    def details(self) -> dict[str, Any]:
        """What `sigma` does not say, as plain data."""
        return {"balance": list(self.balance)} if self.balance else {}

    def remark(self) -> str:
        """What `sigma` does not say, in a few words."""
        return "partly shared by the channels" if self.balance else ""

    def restore(
        self,
        denoiser: Denoiser,
        noisy: Array,
        sigma: Array,
        scale: Scale,
        progress: Progress | None,
    ) -> Array:
        """As `Denoiser.restore`. `sigma` is what independent channels would give each plane."""
        return denoiser.restore(
            noisy, times(denoiser.backend.xp, sigma, self.balance), scale.level, progress
        )


def times(xp: Any, planes: Array, factors: tuple[float, ...]) -> Array:
    """Multiply (C or 1, ...) planes by one factor each, or by none."""
    if not factors:
        return planes
    return xp.stack([planes[i % len(planes)] * factor for i, factor in enumerate(factors)])
