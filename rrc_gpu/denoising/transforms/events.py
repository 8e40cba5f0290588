"""Gives back the small spots that flash in one frame, which its neighbours would outvote."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...backends.formulas import add
from ...backends.interface import LEAST_SIGMA, Array, Formula, Operand, Taps
from . import Given, Site, Transform, in_sigma, ramp

_TAPS = Taps(((0.25, 0.5, 0.25),))
_BLURRED_SIGMA = 3 / 8  # of white noise
_PEAK = 1.5  # the blur lowers a spot of a pixel's radius by this
# In standard deviations: where keeping starts, and where it is whole. Noise seldom gets there.
_FLASH, _REMOVED, _LONE_PIXEL = (3.7, 5.2), (1.5, 3.0), (4.2, 6.0)
_DARK_FRAMES, _DARK_MARGIN = 5, 1.15


@dataclass(frozen=True)
class KeepEvents(Transform):
    """On aligned (C, T, H, W). A flash stands out from the restored frames on both sides."""

    keeps_input = True

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        blurred = _Blur(site, change.shape[2:])
        for plane, (changes, frames) in enumerate(zip(change, given.planes, strict=True)):
            sigma_of = partial(given.sigma_of, plane)
            dark_spot, dark_pixel = _dark_discounts(site, blurred, changes, sigma_of)
            before = now = None
            after = blurred(add, frames[0], changes[0])
            for t, frame in enumerate(frames):
                before, now = now, after
                after = (
                    blurred(add, frames[t + 1], changes[t + 1]) if t + 1 < len(frames) else before
                )
                seen, sigma = blurred(lambda _, pixels: pixels, frame), sigma_of(t)
                sides = after if before is None else before, after
                share = blurred(_flash, seen, now, *sides, sigma, dark_spot)
                site.update(_with_events, changes[t], seen, now, share, sigma, dark_pixel)
        return change


class _Blur:
    """Blurs a formula's result by 1, 2, 1 along both axes, with zeros beyond the edges."""

    def __init__(self, site: Site, shape: tuple[int, ...]) -> None:
        self.site, self.shape = site, shape
        self.framed = site.xp.zeros((shape[0] + 2, shape[1] + 2), "float32")

    def __call__(self, formula: Formula, *operands: Array | Operand) -> Array:
        self.site.compute(formula, *operands, out=self.framed[1:-1, 1:-1])
        return self.site.backend.resample(self.framed, _TAPS, _TAPS, self.shape)


def _flash(
    xp: Any, seen: Array, now: Array, before: Array, after: Array, sigma: Array, dark: Array
) -> Array:
    removed = seen - now
    scale = xp.where(removed < 0, -dark, 1) / (xp.maximum(sigma, LEAST_SIGMA) * _BLURRED_SIGMA)
    standing_out = xp.minimum(scale * (seen - before), scale * (seen - after))
    return ramp(xp, standing_out, _FLASH) * ramp(xp, scale * removed, _REMOVED)


def _with_events(
    xp: Any, change: Array, seen: Array, now: Array, share: Array, sigma: Array, dark: Array
) -> Array:
    change = change + _PEAK * (seen - now) * xp.minimum(4 * share, 1)
    lone = in_sigma(xp, xp.maximum(-change, dark * change), sigma)
    return change * (1 - ramp(xp, lone, _LONE_PIXEL))


def _dark_discounts(
    site: Site, blurred: _Blur, changes: Array, sigma_of: Callable[[int], Operand]
) -> tuple[Array, Array]:
    """Factors on dark spots and dark pixels, so that a typical frame's darkest is no event.

    A square root or a tone curve gives noise a long dark tail, which would come back as black
    specks. Bright events get no such discount, since every frame may hold real ones.
    """
    xp, spots, pixels = site.xp, [], []
    for t in range(0, len(changes), -(-len(changes) // _DARK_FRAMES)):
        spots.append(
            blurred(in_sigma, changes[t], sigma_of(t)).max() / (_BLURRED_SIGMA * _FLASH[0])
        )
        pixels.append(blurred.framed.max() / _LONE_PIXEL[0])
    spot, pixel = (xp.sort(xp.stack(each))[(len(each) - 1) // 2] for each in (spots, pixels))
    return 1 / xp.maximum(_DARK_MARGIN * spot, 1), 1 / xp.maximum(_DARK_MARGIN * pixel, 1)
