"""Laws by which a sensor's noise follows intensity: shot noise and speckle."""

from typing import NamedTuple

import numpy as np

from .sample import Sample

_FEW_PHOTONS = 2.0
_FEWEST_COUNTS = 400  # an icon of a few colours passes for fewer by chance
_MOST_PHOTONS = 1e6  # so that float32 can hold the stabilising transform


class Law(NamedTuple):
    """The variance is `gain` · (x − `zero`) ** `exponent`."""

    gain: float
    zero: float
    exponent: int
    typical: float
    misfit: float = 0.0
    """The root mean square error in the log of the variance."""

    @property
    def sigma(self) -> float:
        return (self.gain * (self.typical - self.zero) ** self.exponent) ** 0.5


def fit_law(x: np.ndarray, variance: np.ndarray, counts: np.ndarray, exponent: int) -> Law:
    """Fit the variances of bins, at rising intensities `x`, that hold `counts` blocks."""
    target, typical = variance ** (1 / exponent), float(np.average(x, weights=counts))
    expected, trust = target, np.sqrt(counts)
    for _ in range(3):
        # Texture can only raise a bin, so those above the line count for less.
        weights = trust / expected**2 * np.where(target > expected, 0.4, 1)
        centre, level = (np.average(v, weights=weights) for v in (x, target))
        slope = (weights * (x - centre) * target).sum() / (
            (weights * (x - centre) ** 2).sum() + 1e-30
        )
        # The variance cannot run out inside the picture's range.
        end = 0 if slope >= 0 else -1
        steepest = max(level - 0.5 * target[end], 0) / (abs(centre - x[end]) + 1e-30)
        gentlest = (
            (level ** (2 - exponent / 2) / _MOST_PHOTONS) ** 0.5 if exponent == 1 else 1e-3 * level
        )
        slope = np.copysign(max(min(abs(slope), steepest), gentlest), slope)
        expected = np.maximum(level + slope * (x - centre), 0.3 * target)
    errors = exponent * np.log(expected / target)
    misfit = float(np.sqrt(np.average(errors**2, weights=trust)))
    return Law(float(slope**exponent), float(centre - level / slope), exponent, typical, misfit)


def as_counts(law: Law, sample: Sample) -> Law:
    """The exact law, if the values are whole photons and the fitted one is close to that."""
    if law.exponent == 1 and abs(law.gain - sample.step) < 0.15 * sample.step:
        lowest = float(np.nanmin(sample.values))
        if abs(law.zero - lowest) < 0.5 * sample.step:
            return law._replace(gain=sample.step, zero=lowest)
    return law


def counting_law(values: np.ndarray, step: float) -> tuple[Law, float] | None:
    """If (..., h, w) values are bare counts of a few photons: their law, and the lit parts' count.

    For Poisson counts k of a smooth picture, k·(k − 1) has the mean of k times a neighbour's.
    """
    if step < 1e-3:
        return None
    probes = values.reshape(-1)[:: values.size // 4096 | 1]
    probes = probes[~np.isnan(probes)]
    if probes.size and probes.mean() - probes.min() > 2 * _FEW_PHOTONS * step:
        return None  # most pictures end here
    zero = float(np.nanmin(values))
    counts = (values - zero) / step
    mean = float(np.nanmean(counts))
    if not 0 < mean < _FEW_PHOTONS or min(values.shape[-2:]) < 2 or values[0].size < _FEWEST_COUNTS:
        return None
    own = float(np.nanmean(counts * (counts - 1)))
    pairs = (counts[..., 1:, :] * counts[..., :-1, :], counts[..., 1:] * counts[..., :-1])
    shared = float(np.mean([np.nanmean(pair) for pair in pairs]))
    chance = 4 * (2 * max(own, shared) * (1 + 2 * shared / mean) / counts.size) ** 0.5
    if not abs(own - shared) < min(0.1 * min(mean, shared) + chance, 0.6 * shared):
        return None
    return Law(step, zero, 1, zero + mean * step), shared / mean
