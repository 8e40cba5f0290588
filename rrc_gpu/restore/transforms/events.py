"""Gives back the small spots that flash in one frame, which its neighbours would outvote."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...backends.interface import Array
from . import Given, Site, Transform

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
        xp = site.xp
        for plane, (changes, frames) in enumerate(zip(change, given.planes, strict=True)):
            sigma_of = partial(given.sigma_at_pixels, xp, plane)
            dark_spot, dark_pixel = _dark_discounts(xp, changes, sigma_of)
            before = now = None
            after = _blurred(frames[0] + changes[0])
            for t, frame in enumerate(frames):
                before, now = now, after
                after = _blurred(frames[t + 1] + changes[t + 1]) if t + 1 < len(frames) else before
                sigma = sigma_of(t)
                seen = _blurred(frame)
                removed = seen - now
                scale = xp.where(removed < 0, -dark_spot, 1) / (sigma * _BLURRED_SIGMA)
                sides = (
                    scale * (seen - side) for side in (after if before is None else before, after)
                )
                share = _ramp(xp, xp.minimum(*sides), _FLASH) * _ramp(xp, scale * removed, _REMOVED)
                changes[t] += _PEAK * removed * xp.minimum(4 * _blurred(share), 1)
                lone = xp.maximum(-changes[t], dark_pixel * changes[t]) / sigma
                changes[t] *= 1 - _ramp(xp, lone, _LONE_PIXEL)
        return change


def _dark_discounts(
    xp: Any, changes: Array, sigma_of: Callable[[int], Array]
) -> tuple[Array, Array]:
    """Factors on dark spots and dark pixels, so that a typical frame's darkest is no event.

    A square root or a tone curve gives noise a long dark tail, which would come back as black
    specks. Bright events get no such discount, since every frame may hold real ones.
    """
    spots, pixels = [], []
    for t in range(0, len(changes), -(-len(changes) // _DARK_FRAMES)):
        raised = changes[t] / sigma_of(t)
        spots.append(_blurred(raised).max() / (_BLURRED_SIGMA * _FLASH[0]))
        pixels.append(raised.max() / _LONE_PIXEL[0])
    spot, pixel = (xp.sort(xp.stack(each))[(len(each) - 1) // 2] for each in (spots, pixels))
    return 1 / xp.maximum(_DARK_MARGIN * spot, 1), 1 / xp.maximum(_DARK_MARGIN * pixel, 1)


def _ramp(xp: Any, values: Array, ends: tuple[float, float]) -> Array:
    return xp.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _blurred(plane: Array) -> Array:
    """By 1, 2, 1 along both axes, with zeros beyond the edges."""
    rows = 2 * plane
    rows[1:] += plane[:-1]
    rows[:-1] += plane[1:]
    both = 2 * rows
    both[:, 1:] += rows[:, :-1]
    both[:, :-1] += rows[:, 1:]
    return both / 16
