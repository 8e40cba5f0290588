"""The steps of a pyramid in NumPy: halving planes, and merging the results of two levels."""

import numpy as np

from .interface import LEAST_SIGMA, PIXEL_LIMIT, MergeSpec, Taps
from .resampling import blurring, resample

# The weights of four neighbours, a quarter of a pixel before the third: Keys' cubic, and linear.
_CUBIC = (-9 / 256, 67 / 256, 225 / 256, -27 / 256)
_LINEAR = (0.0, 0.25, 0.75, 0.0)
_WINDOW = (1 / 16, 2 / 16, 3 / 16, 4 / 16, 3 / 16, 2 / 16, 1 / 16)
OWN_POWER = 0.4  # added to the window's mean, so that a point is not lost in it
LOUD_SIGMA = 20.0  # above it, real detail is as faint as the worms, so the thresholds rise slower


def halve(planes: np.ndarray) -> np.ndarray:
    return np.clip(_sums_of_four(planes) / 2, -PIXEL_LIMIT, PIXEL_LIMIT)


def merge(fine: np.ndarray, coarse: np.ndarray, sigma: np.ndarray, spec: MergeSpec) -> None:
    halved = halve(fine)
    detail = fine - _enlarged(halved, _CUBIC, fine.shape) / 2
    difference = coarse - halved
    low = _filtered(difference, (spec.blur, 1 - 2 * spec.blur, spec.blur))
    power = _sums_of_four(np.square(detail)) / 4 + np.square(difference - low)
    sigma = np.maximum(sigma, LEAST_SIGMA)
    power /= sigma * np.minimum(sigma, LOUD_SIGMA)
    power[1:] += power[0]  # chroma is smooth only where luminance is
    power = _filtered(power, _WINDOW) + OWN_POWER * power
    with np.errstate(over="ignore"):
        dropped = 1 / (1 + np.square(power / spec.detail**2))
    correction = low / (1 + power / spec.coarse**2)
    correction += dropped * (difference - correction)
    fine += _enlarged(correction, _CUBIC, fine.shape) / 2
    fine -= _enlarged(dropped, _LINEAR, fine.shape) * detail


def _sums_of_four(planes: np.ndarray) -> np.ndarray:
    for _ in range(2):
        side = planes.shape[-1]
        first = np.clip(np.arange(0, side, 2), None, max(side - 2, 0))
        planes = (planes[..., first] + planes[..., np.minimum(first + 1, side - 1)]).mT
    return np.ascontiguousarray(planes)


def _filtered(planes: np.ndarray, weights: tuple[float, ...]) -> np.ndarray:
    return resample(planes, blurring(weights), blurring(weights), planes.shape[-2:])


def _enlarged(planes: np.ndarray, weights: tuple[float, ...], shape: tuple[int, ...]) -> np.ndarray:
    taps = Taps(((*weights, 0.0), (0.0, *weights[::-1])), -2)
    return resample(planes, taps, taps, shape[-2:])
