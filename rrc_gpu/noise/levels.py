"""Reads from a survey's table the variance of white noise, and how it follows intensity."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from .survey import BAND_SIZES, Table

_TEXTURE_SHARE = 0.6  # of the step between the top two bands, what texture leaves in the top one
_TEXTURE_DOUBT = 0.25
_CLIPPING_DOUBT = 0.5
_LEAST_DOUBT = 0.01
_LEAST_SIGNIFICANCE = 5.0
_LEAST_RATIO = 1.6  # between the variances at both ends; below it one σ does as well


class Readings(NamedTuple):
    """One reading per intensity bin."""

    intensity: np.ndarray
    variance: np.ndarray
    doubt: np.ndarray
    """The likely error of `variance`, as a share of it."""


class Line(NamedTuple):
    """The variance is `variance` + `slope`·(x − `intensity`)."""

    intensity: float
    variance: float
    slope: float
    significant: bool


def read_variances(table: Table, unclip_floor: bool = True) -> Readings:
    """Read each bin at the flatness that best trades texture against the number of blocks."""
    power = np.maximum(table.power, 1e-30)
    middle, high, top = power[..., 2:4].mean(axis=-1), power[..., 4], power[..., 5]
    # White noise is level, so power that rises toward low frequencies is texture. Extrapolating
    # it costs precision, and is done as far as the middle bands confirm it.
    excess = np.maximum(middle / top - 1, 0)
    textured = np.clip(2 * excess - 0.3, 0, 1)
    level = np.average(power[..., 4:], axis=-1, weights=BAND_SIZES[4:])
    extrapolated = np.clip(top - _TEXTURE_SHARE * (high - top), 0.1 * top, top)
    variance = level + textured * (extrapolated - level)
    floored = table.floored * unclip_floor
    variance /= _kept_by_clipping(table.saturated) * _kept_by_clipping(floored)
    sampling = 2 / (table.blocks * BAND_SIZES[4:].sum())
    # Chance alone would make some tiers look free of texture, so their excess is doubted too.
    texture = _TEXTURE_DOUBT**2 * (np.minimum(excess, 4) ** 2 + 4 * sampling)
    clipping = (_CLIPPING_DOUBT * (floored + table.saturated)) ** 2
    doubt = np.sqrt(sampling + texture + clipping + _LEAST_DOUBT**2)
    best = np.arange(len(doubt)), doubt.argmin(axis=1)
    return Readings(table.intensity[best], variance[best], doubt[best])


def uniform_variance(table: Table) -> float:
    """The one variance that stands for every intensity."""
    _, variance, doubt = read_variances(table)
    return float(np.exp(np.average(np.log(variance), weights=doubt**-2)))


def variance_line(table: Table) -> Line:
    """The straight line through the variances, as shot noise gives."""
    # Pixels at the lowest value are either clipped, which mimics shot noise, or counts of zero.
    unclipped, counted = read_variances(table), read_variances(table, unclip_floor=False)
    line = _fit_line(counted)
    if _fit_line(unclipped).significant:
        return line._replace(significant=True)
    on_line = line.variance + line.slope * (counted.intensity - line.intensity)
    as_counts = _misfit(counted.variance / np.maximum(on_line, 1e-30))
    as_clipped = _misfit(unclipped.variance / uniform_variance(table))
    return line._replace(significant=line.significant and as_counts < as_clipped)


def _misfit(ratios: np.ndarray) -> float:
    return float(np.abs(np.log(ratios)).mean())


def _fit_line(readings: Readings) -> Line:
    intensity, variance, doubt = readings
    typical = float(intensity.mean())
    x = intensity - typical
    if len(x) < 3 or np.ptp(x) < 1e-6:
        return Line(typical, float(np.average(variance, weights=doubt**-2)), 0.0, False)
    design = np.stack([np.ones_like(x), x], axis=1)
    expected, outlying = variance, np.ones_like(x)
    for _ in range(4):
        error = doubt * expected * outlying
        inverse = np.linalg.pinv(design / error[:, None])
        level, slope = inverse @ (variance / error)
        expected = np.maximum(level + slope * x, variance / 2)
        misfit = np.abs(variance - expected) / (doubt * expected)
        outlying = np.sqrt(np.maximum(misfit / 2, 1))
    slope_error = np.linalg.norm(inverse[1]) * max(1.0, np.sqrt(np.mean((misfit / outlying) ** 2)))
    significant = (
        abs(slope) > _LEAST_SIGNIFICANCE * slope_error
        and expected.max() > _LEAST_RATIO * expected.min()
    )
    return Line(typical, float(max(level, variance.min())), float(slope), bool(significant))


def _kept_by_clipping(share: np.ndarray) -> np.ndarray:
    """The part of a Gaussian's variance that is left when `share` of it is clipped at one end."""
    normal = NormalDist()
    share = np.clip(share, 1e-9, 0.75)
    edge = np.vectorize(normal.inv_cdf)(share)
    density = np.vectorize(normal.pdf)(edge)
    return 1 - share + edge * density + share * edge**2 - (density + share * edge) ** 2
