"""Finds the pixels that no blur of a picture explains: padding, saturation, hot and dead ones."""

import math
from typing import Any

import numpy as np

from ..backends.interface import Array, as_stack
from ..backends.reference import HOST
from ..backends.resampling import blur
from ..denoising.transforms import Site
from ..noise.blank import SHORTEST_RUN, blank_pixels
from ..noise.spikes import find_spikes
from .kernels import Kernel

_LEAST_PILE = 8
_MOST_PADDINGS, _LEAST_RIM, _ABRUPT = 3, 12, 3.0
_LEAST_OUTLIER = 3.5  # in σ, beyond all neighbours but one
_LEAST_GLOW = 0.45  # of the kernel's peak: a sharper one makes stars that look like hot pixels


def paddings_in(sample: np.ndarray) -> tuple[float, ...]:
    """The values of constant areas that end more abruptly than anything that was blurred."""
    planes = sample.reshape(-1, 1, *sample.shape[-2:])
    values, counts = np.unique(planes[:, 0][blank_pixels(HOST, planes)], return_counts=True)
    commonest = values[np.argsort(-counts)[:_MOST_PADDINGS]].tolist()
    return tuple(value for value in commonest if ends_abruptly(planes[:, 0], value))


def ends_abruptly(planes: np.ndarray, value: float) -> bool:
    """Whether the step from runs of a value in (T, H, W) planes dwarfs the next step."""
    firsts, seconds = [], []
    for lines in planes, planes[..., ::-1], planes.mT, planes.mT[..., ::-1]:
        same = lines == value
        rim = same[..., :-4] & same[..., 1:-3] & same[..., 2:-2] & ~same[..., 3:-1] & ~same[..., 4:]
        near, far = (each[rim].astype(float) for each in (lines[..., 3:-1], lines[..., 4:]))
        known = np.isfinite(near) & np.isfinite(far)
        firsts.append(np.abs(near[known] - value))
        seconds.append(np.abs(far[known] - near[known]))
    first, second = np.concatenate(firsts), np.concatenate(seconds)
    # Most of the rim may lie on a dark ground, or some of it among steep things.
    return len(first) >= _LEAST_RIM and any(
        average(first) > _ABRUPT * average(second) for average in (np.mean, np.median)
    )


def padding(site: Site, pixels: Array, values: tuple[float, ...]) -> Array:
    """Where (C, [T], H, W) pixels have one of these values, in or beside a run of them."""
    xp, planes = site.xp, pixels.reshape(-1, 1, *pixels.shape[-2:])
    runs = blank_pixels(site.backend, planes).reshape(pixels.shape)
    found = xp.zeros(pixels.shape, bool)
    for value in values:
        same = pixels == value
        found |= same & (blur(site.backend, runs & same, (1.0,) * (2 * SHORTEST_RUN + 1)) > 0)
    return found


def ceiling_of(values: np.ndarray, is_noisy: bool) -> float:
    """The top of an integer type, or a lower one at which noisy values pile up."""
    top = values.max(initial=0)
    if is_noisy and (pile := np.count_nonzero(values == top)) >= _LEAST_PILE:
        below = values[values < top]
        if below.size and pile > 3 * np.count_nonzero(below == below.max()) + _LEAST_PILE:
            return float(top)
    return float(np.iinfo(values.dtype).max) if values.dtype.kind in "ui" else math.inf


def tells_outliers(kernel: Kernel) -> bool:
    """Whether a point of light lifts at least two of its neighbours in its frame."""
    *frame, row, column = np.unravel_index(kernel.weights.argmax(), kernel.weights.shape)
    around = np.pad(kernel.weights[*frame], 1)[row : row + 3, column : column + 3]
    return bool(np.sort(around, None)[-3] > _LEAST_GLOW * around[1, 1])


def drop_spikes(site: Site, values: Array, sigma: float, is_sound: Array) -> None:
    """Before anything is known of the picture. One spike may hide another, so it looks twice."""
    for _ in range(2):
        count = int(is_sound.sum())
        known = site.xp.where(is_sound, values, np.float32(0))
        sums, counts = (blur(site.backend, each, (1.0,) * 5) for each in (known, is_sound))
        drop_outliers(
            site, site.update(_above_mean, known, sums, counts, is_sound) / sigma, is_sound
        )
        if int(is_sound.sum()) == count:
            return


def _above_mean(xp: Any, values: Array, sums: Array, counts: Array, is_sound: Array) -> Array:
    return (values - sums / xp.maximum(counts, 1)) * is_sound


def drop_outliers(site: Site, unexplained: Array, is_sound: Array) -> None:
    """`unexplained` is in σ. Whatever passed the optics leaves a smooth rest there, not a spike."""
    for channel in zip(as_stack(unexplained), as_stack(is_sound), strict=True):
        for plane, sound in zip(*channel, strict=True):
            if min(plane.shape) > 4:
                rows, columns, *_ = find_spikes(site.xp, plane, 1.0, _LEAST_OUTLIER)
                sound[rows, columns] = False
