"""Chooses the kind of noise that a survey shows, and fits it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..backends.interface import Array
from ..planes.colour import OPPONENT
from .grain import (
    Spectrum,
    bin_intensities,
    chroma_leak,
    correlated_planes,
    is_drawn,
    read_spectrum,
)
from .levels import Line, uniform_variance, variance_line
from .model import Grain, Noise, Shot
from .survey import BAND_SIZES, Survey, normalised, survey, value_range

_SQUARED_WEIGHTS = np.square(OPPONENT)
_LEAST_IMBALANCE = 1.2
_LEAST_BALANCE = 0.01
_MOST_PHOTONS = 1e6  # so that float32 can hold the transform
_ROUNDING_ERROR = 1e-6  # in units of the image's range
_LEAST_DIFFERENCES = 16
_MEDIAN_OF_NORMAL = 0.6745


def estimate(xp: Any, samples: Sequence[Array], kind: str = "auto") -> Noise:
    """The noise of (1 or 3, H, W) samples. It is white where they show too little for `kind`."""
    channels = len(samples[0])
    found = survey(xp, samples)
    if found is None:
        return Noise(tuple(_from_differences(xp, samples, c) for c in range(channels)))
    variances = np.array([uniform_variance(table) for table in found.channels])
    correlated = correlated_planes(found)
    asked = kind == "correlated"
    if variances.max() < _ROUNDING_ERROR**2 or (is_drawn(found) and not (asked or correlated[0])):
        return Noise((0.0,) * channels)
    if asked:
        return _correlated(found, variances, [True] * channels)
    if kind == "auto" and any(correlated):
        return _correlated(found, variances, correlated)
    if kind != "white":
        lines = [variance_line(table) for table in found.channels]
        if kind == "poisson" or sum(line.significant for line in lines) > channels / 2:
            return _poisson(found, lines)
    balance = _balance([uniform_variance(table) for table in found.planes], variances)
    return Noise(_floats(np.sqrt(variances) * found.unit), balance)


def _balance(plane_variances: Sequence[float], variances: np.ndarray) -> tuple[float, ...]:
    """A grey picture stored as RGB, for one, has all its noise in luminance."""
    if len(variances) == 1:
        return ()
    ratios = np.sqrt(np.divide(plane_variances, _SQUARED_WEIGHTS @ variances))
    if np.abs(np.log(ratios)).max() < math.log(_LEAST_IMBALANCE):
        return ()
    return _floats(np.clip(ratios, _LEAST_BALANCE, math.sqrt(3)))


def _poisson(found: Survey, lines: list[Line]) -> Noise:
    planes = [variance_line(table).variance for table in found.planes]
    balance = _balance(planes, np.array([line.variance for line in lines]))
    spans = []
    for line in lines:
        span = line.variance / max(abs(line.slope), math.sqrt(line.variance / _MOST_PHOTONS))
        # The variance cannot run out inside the image's range, which is from 0 to 1.
        room = line.intensity if line.slope >= 0 else 1 - line.intensity
        spans.append(math.copysign(max(span, room), line.slope))
    return Noise(
        _floats(math.sqrt(line.variance) * found.unit for line in lines),
        balance,
        shot=Shot(
            intensity=_floats(line.intensity * found.unit + found.offset for line in lines),
            span=_floats(span * found.unit for span in spans),
            photons=_floats(
                span**2 / line.variance for span, line in zip(spans, lines, strict=True)
            ),
        ),
    )


def _correlated(found: Survey, variances: np.ndarray, correlated: list[bool]) -> Noise:
    intensities = bin_intensities(found.planes[0])
    spectra = [
        read_spectrum(table, chroma=plane > 0)
        if correlated[plane]
        else Spectrum(np.full(len(BAND_SIZES), uniform_variance(table) ** 0.5), 0 * intensities + 1)
        for plane, table in enumerate(found.planes)
    ]
    plane_variances = np.array([spectrum.variance for spectrum in spectra])
    balance: tuple[float, ...] = ()
    leak = np.zeros(0)
    if len(spectra) == 3:
        # The planes give the sum. The channels' own spectra say how it is shared among them.
        variances = np.array([read_spectrum(table, False).variance for table in found.channels])
        variances *= plane_variances.sum() / variances.sum()
        if all(correlated):
            leak, luminance = chroma_leak(found.planes, found.products)
            spectra[0] = read_spectrum(luminance, chroma=False)
            plane_variances[0] = spectra[0].variance
        ratios = np.sqrt(plane_variances / (_SQUARED_WEIGHTS @ variances))
        balance = _floats(np.maximum(ratios, _LEAST_BALANCE))
    else:
        variances = plane_variances
    knots = np.flatnonzero(np.diff(intensities, prepend=-np.inf) > _ROUNDING_ERROR)
    if len(knots) < 2:
        knots = knots[:0]
    return Noise(
        _floats(np.sqrt(variances) * found.unit),
        balance,
        grain=Grain(
            leak=_floats(leak),
            spectrum=tuple(_floats(s.amplitudes / math.sqrt(s.variance)) for s in spectra),
            intensities=_floats(intensities[knots] * found.unit + found.offset),
            profile=tuple(_floats(s.profile[knots]) for s in spectra) if len(knots) else (),
        ),
    )


def _from_differences(xp: Any, samples: Sequence[Array], channel: int) -> float:
    """σ from second differences, for images that are too thin or too full of holes for blocks."""
    offset, unit = value_range(xp, samples)
    parts = []
    for sample in samples:
        values = normalised(xp, sample[channel], offset, unit)
        values = values if values.shape[0] > values.shape[1] else values.T
        parts.append((values[:-2] - 2 * values[1:-1] + values[2:]).reshape(-1))
    differences = xp.abs(xp.concatenate(parts))
    differences = xp.sort(differences[~xp.isnan(differences)])
    if len(differences) < _LEAST_DIFFERENCES:
        return 0.0
    median = float(differences[len(differences) // 2])
    return median * unit / (_MEDIAN_OF_NORMAL * math.sqrt(6)) if median > _ROUNDING_ERROR else 0.0


def _floats(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(value) for value in values)
