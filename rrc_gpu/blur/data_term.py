"""How much each pixel weighs in the solve, given what the picture so far makes it `seen` as."""

from functools import partial
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..backends.resampling import blur
from ..denoising.transforms import Site
from ..denoising.transforms.weighting import piecewise_linear
from ..errors import warn
from .faults import drop_outliers
from .plan import GroupPlan

_ERROR_IN_LIGHTS = 0.02  # the share of their height that the kernel is taken to get wrong
_ERROR_AROUND = 0.05
_AROUND = (1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9)
_BY_CHANCE, _DISTRUST = 2.5, 10.0  # a local mean square in variances, and the factor on its excess
_MOST_UNEXPLAINED = 1.5  # in variances


class DataTerm:
    """Arrays are (C, [T], H, W), on the working scale but for a given `sigma`."""

    def __init__(
        self,
        site: Site,
        plan: GroupPlan,
        data: Array,
        sigma: Array | None,
        is_sound: Array,
        is_saturated: Array,
    ) -> None:
        self._site, self._plan, self._data = site, plan, data
        self._sigma = None if sigma is None else (sigma * plan.gain).astype(np.float32)
        self.is_sound, self.is_saturated = is_sound, is_saturated
        self._trust = site.xp.ones((1,) * data.ndim, np.float32)
        self._variance = site.xp.empty(data.shape, np.float32)

    def weigh(self, seen: Array, out: Array) -> None:
        """One over the variance. A saturated pixel counts only while it is seen as too dark."""
        typical = (self._plan.sigma / self._plan.strength) ** 2

        def weight(xp: Any, variance: Array, seen: Array, data: Array, *marks: Array) -> Array:
            sound, saturated, trust = marks
            return xp.where(saturated & (data < seen), 0, sound * trust * typical / variance)

        parts = seen, self._data, self.is_sound, self.is_saturated, self._trust
        self._site.compute(weight, self._variance, *parts, out=out)

    def distrust(self, seen: Array, seeks_outliers: bool) -> None:
        """`seen` is from a solve, so what it lacks is sharper than the blur can have passed."""
        if seeks_outliers:
            drop_outliers(self._site, self._unexplained(seen), self.is_sound)
        power = self._site.update(_squared, self._unexplained(seen))
        self._trust = self._site.update(_trust, blur(self._site.backend, power, _AROUND))

    def check(self, seen: Array, around: Array) -> None:
        """`around` is blurred once more: the skirts of a very bright point are never exact."""

        def widened(xp: Any, variance: Array, around: Array) -> Array:
            return variance + xp.square(_ERROR_AROUND * xp.maximum(around - self._plan.lit, 0))

        self._site.update(widened, self._variance, around)
        power = float(self._site.update(_squared, self._unexplained(seen)).sum(dtype=float))
        share = power / max(int((self.is_sound & ~self.is_saturated).sum()), 1)
        if share > _MOST_UNEXPLAINED * max(self._plan.strength, 1):
            warn(
                f"blurred again, the result misses the input by {share**0.5:.1f} times its noise, "
                "so the PSF may be wrong: check its width and the voxel size"
            )

    def expect(self, seen: Array) -> None:
        """Set each pixel's variance."""
        site, plan = self._site, self._plan

        def total(xp: Any, seen: Array, level: Array) -> Array:
            in_lights = _ERROR_IN_LIGHTS * xp.maximum(seen - plan.lit, 0)
            return xp.square(level) + xp.square(in_lights) + plan.error**2

        if self._sigma is not None:
            site.compute(total, seen, self._sigma, out=self._variance)
        for own, law, out in zip(seen, plan.laws, self._variance, strict=False):
            site.compute(total, own, site.compute(partial(piecewise_linear, *law), own), out=out)

    def _unexplained(self, seen: Array) -> Array:
        """In σ."""
        parts = seen, self._data, self.is_sound, self.is_saturated
        return self._site.compute(_rest, self._variance, *parts)


def _rest(xp: Any, variance: Array, seen: Array, data: Array, *marks: Array) -> Array:
    sound, saturated = marks
    return sound * xp.where(saturated, xp.maximum(data - seen, 0), data - seen) / xp.sqrt(variance)


def _squared(xp: Any, values: Array) -> Array:
    return xp.square(values)


def _trust(xp: Any, power: Array) -> Array:
    return 1 / (1 + _DISTRUST * xp.maximum(power - _BY_CHANCE, 0))
