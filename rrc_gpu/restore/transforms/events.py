"""Gives back the small spots that flash in one frame, which its neighbours would outvote."""

from dataclasses import dataclass
from typing import Any

from ...backends.interface import Array
from . import Given, Site, Transform, at_pixels

_BLURRED_SIGMA = 3 / 8  # of white noise
_PEAK = 1.5  # the blur lowers a spot of a pixel's radius by this
# In standard deviations: where keeping starts, and where it is whole. Noise seldom gets there.
_FLASH, _REMOVED, _LONE_PIXEL = (3.7, 5.2), (1.5, 3.0), (4.2, 6.0)


@dataclass(frozen=True)
class KeepEvents(Transform):
    """On aligned (C, T, H, W). A flash stands out from the restored frames on both sides."""

    keeps_input = True

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        xp = site.xp
        for plane, (changes, frames) in enumerate(zip(change, given.planes, strict=True)):
            before = now = None
            after = _blurred(frames[0] + changes[0])
            for t, frame in enumerate(frames):
                before, now = now, after
                after = _blurred(frames[t + 1] + changes[t + 1]) if t + 1 < len(frames) else before
                sigma = at_pixels(xp, given.sigma[plane % len(given.sigma), t], frame.shape)
                sigma = xp.maximum(sigma, 1e-4)
                seen = _blurred(frame)
                removed = seen - now
                scale = xp.sign(removed) / (sigma * _BLURRED_SIGMA)
                sides = (
                    scale * (seen - side) for side in (after if before is None else before, after)
                )
                share = _ramp(xp, xp.minimum(*sides), _FLASH) * _ramp(xp, scale * removed, _REMOVED)
                changes[t] += _PEAK * removed * xp.minimum(4 * _blurred(share), 1)
                changes[t] *= 1 - _ramp(xp, xp.abs(changes[t]) / sigma, _LONE_PIXEL)
        return change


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
