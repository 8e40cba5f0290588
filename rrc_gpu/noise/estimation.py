"""Measures noise on the host: sets aside what is not picture, and has the rest judged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .banding import banding, row_offsets
from .blank import blank_pixels
from .laws import counting_law
from .levels import level_map, where_loud
from .mosaic import even_out, is_mosaic, phases
from .network import Verdict, judge, shipped_weights
from .parts import Noise
from .reading import numbers, read_verdict, rounded, with_law
from .sample import LEAST_SIGMA, Sample, normalised, rough_sigma
from .spikes import find_spikes, has_spikes
from .survey import Survey, survey, transposed

_LEAST_STEPS = 0.35  # rounding alone leaves 0.29 of a step
_SPIKE, _PLAIN_SPIKE, _LEAST_SPIKES = 4.0, 8.0, 1e-4
_LEAST_SPREAD, _MOST_SPREAD_LEFT = 0.24, 0.5
_MAP_CONTRAST = 1.08  # a network in doubt answers too near the mean
_FAINTEST_JUDGED = -3.0  # log power, against the picture's own fine detail
_SURE = 2.5  # log odds
_UNEVEN = 16.0  # log odds against noise, for each unit of spread that is left
_UNEQUAL, _INDEPENDENT = 1.4, 0.3
_LEAST_CLIPPED = 1e-3


def estimate(frames: Sequence[np.ndarray], shape: tuple[int, ...], kind: str = "auto") -> Noise:
    """The noise of (1 or 3, h, w) samples from frames of `shape`, constrained to `kind`."""
    channels, frames = len(frames[0]), _of_one_level(frames)
    silence, sample = Noise((0.0,) * channels), normalised(frames)
    if sample is None:
        return silence
    values = sample.values
    if channels == 3 and all(np.array_equal(values[0], v, equal_nan=True) for v in values[1:]):
        return _as_rgb(estimate([frame[:1] for frame in frames], shape, kind))
    mosaic = channels == 1 and is_mosaic(values)
    spikes = _drop_spikes(sample, mosaic)
    if kind in ("auto", "poisson") and (counted := counting_law(values, sample.step)):
        noise = with_law(silence, sample, counted[0])
        return replace(noise, photons=counted[1], spikes=_spike_share(spikes, sample, noise))
    blank = blank_pixels(np, values.swapaxes(0, 1))
    if blank.any():
        values[:, blank] = np.nan
    limits = _limits(sample)
    if mosaic:
        even_out(values)
    bands = _drop_banding(sample) if kind in ("auto", "correlated") else {}
    step = min(sample.step, 1 / 16)
    found = survey(values, step)
    if found is None:  # too thin, too small or too full of holes, unless it is a drawing
        sigmas = [0.0 if blank.mean() > 0.05 else rough_sigma(plane) for plane in values]
        return Noise(numbers(sample.unit * s * (s > LEAST_SIGMA) for s in sigmas))
    if channels == 3 and _are_separate(found.covariance):
        members = tuple(estimate([f[c, None] for f in frames], shape, kind) for c in range(3))
        sigma = tuple(member.sigma[0] for member in members)
        return Noise(sigma, members=members if max(sigma) else ())
    verdict = _judged(found)
    level = None
    # Noise in one corner is no noise on average, so a wide spread is looked into even then.
    if kind == "auto" and verdict.spread[0] > _LEAST_SPREAD * (1 + (verdict.silent.min() > 0)):
        level = level_map(found)
        if evened := survey(values, step, where_loud(level)):
            found, verdict = evened, _judged(evened)
        else:
            level = None
    if level is None:
        verdict = _between_the_ink(found, verdict)
    if mosaic:  # a sensor's own values always hold noise, so there is no call for caution
        verdict = verdict._replace(doubt=verdict.doubt - 1)
    if kind == "auto" and verdict.silent.min() > 0:
        return silence
    if level is not None:  # texture, unlike noise, stays uneven under its map
        unevenness = _UNEVEN * (verdict.spread[0] - _MOST_SPREAD_LEFT)
        verdict = verdict._replace(silent=np.maximum(verdict.silent, min(unevenness, 0)))
    noise = read_verdict(sample, found, verdict, kind, mapped=level is not None)
    if max(noise.sigma) < sample.unit * max(_LEAST_STEPS * sample.step, LEAST_SIGMA):
        return silence
    if level is not None:
        noise = replace(noise, level_map=rounded(level**_MAP_CONTRAST), frame=tuple(shape))
    return replace(
        noise, spikes=_spike_share(spikes, sample, noise), mosaic=mosaic, **limits, **bands
    )


def _of_one_level(frames: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
    """Those about as noisy as the median. Pooled, unequal levels would look like picture."""
    if len(frames) == 1:
        return frames
    with np.errstate(all="ignore"):
        levels = [rough_sigma(frame.astype(float)) for frame in frames]
    middle = sorted(levels)[len(levels) // 2]
    if not 0 < middle < np.inf:
        return frames
    return [f for f, level in zip(frames, levels, strict=True) if 2 / 3 < level / middle < 3 / 2]


def _as_rgb(grey: Noise) -> Noise:
    """The noise of a grey picture that is stored three times."""
    names = (
        "sigma",
        "gain",
        "zero",
        "typical",
        "profile",
        "spectra",
        "row_banding",
        "column_banding",
    )
    thrice: dict[str, Any] = {name: getattr(grey, name) * 3 for name in names}
    return replace(grey, **thrice, balance=(3**0.5, 0.01, 0.01) if max(grey.sigma) else ())


def _judged(found: Survey) -> Verdict:
    """The mean of each network's verdicts on the picture and on its transpose."""
    summaries = np.vstack([transposed(found.summary), found.summary])
    bins, verdicts = np.vstack([found.bins] * 2), []
    for weights in shipped_weights()[1:]:
        both = judge(np, weights, summaries, bins)
        turned = Verdict._make(field[: len(found.bins)] for field in both)
        verdicts.append(turned._replace(spectrum=turned.spectrum.swapaxes(1, 2)))
        verdicts.append(Verdict._make(field[len(found.bins) :] for field in both))
    return Verdict._make(sum(each) / len(each) for each in zip(*verdicts, strict=True))


def _between_the_ink(found: Survey, verdict: Verdict) -> Verdict:
    """Under dense text, noise is fainter than the network reports on. Tiny flat blocks show it."""
    if max(found.faintest[0], verdict.variance[0]) > _FAINTEST_JUDGED or verdict.silent[0] > _SURE:
        return verdict
    sure = np.full_like(verdict.silent, 9)
    variance = np.minimum(found.faintest, found.faintest[0] + found.reference[0] - found.reference)
    return verdict._replace(variance=variance, doubt=-sure, silent=-sure, white=sure, uniform=sure)


def _drop_spikes(sample: Sample, mosaic: bool) -> np.ndarray:
    """Mark them as not picture. Returns their heights, and how far each stood out."""
    found = [np.zeros((2, 0))]
    for channel in sample.values:
        for planes in phases(channel) if mosaic else [channel]:
            sigma = max(rough_sigma(planes), sample.step, LEAST_SIGMA)
            if not has_spikes(planes[0], sigma):
                continue
            for plane in planes:
                rows, columns, *sizes = find_spikes(np, plane, sigma, _SPIKE)
                plane[rows, columns] = np.nan
                found.append(np.abs(sizes))
    return np.hstack(found)


def _spike_share(spikes: np.ndarray, sample: Sample, noise: Noise) -> float:
    """0 unless more stand out plainly than the tails of noise, or glints, would explain."""
    heights, strengths = spikes
    tall = heights > _PLAIN_SPIKE * (min(noise.sigma) + noise.photon) / sample.unit
    plain = (tall & (strengths > _PLAIN_SPIKE * noise.exponent)).sum()
    pixels = sample.values.size
    return len(heights) / pixels if plain > max(_LEAST_SPIKES * pixels, 3) else 0.0


def _limits(sample: Sample) -> dict[str, Any]:
    """The values at which pixels pile up, among others that vary."""
    values = sample.values.reshape(-1)[:: sample.values.size // 50_000 | 1].copy()
    limits = {}
    for name, end in ("floor", np.fmin.reduce(values)), ("ceiling", np.fmax.reduce(values)):
        pile = np.count_nonzero(values == end)
        if pile > max(_LEAST_CLIPPED * len(values), 8):
            beside = np.count_nonzero(np.abs(values - end) < 1.5 * sample.step) - pile
            if pile > 1.2 * beside:
                limits[name] = sample.stored(end)
    return limits


def _drop_banding(sample: Sample) -> dict[str, Any]:
    """Take it out of the values, and return its levels."""
    found = {}
    sigmas = [rough_sigma(planes) for planes in sample.values]
    turned = sample.values.swapaxes(2, 3)
    for name, values in ("row_banding", sample.values), ("column_banding", turned):
        levels = [banding(planes[0], s) for planes, s in zip(values, sigmas, strict=True)]
        if any(levels):
            found[name] = numbers(level * sample.unit for level in levels)
            for planes, level in zip(values, levels, strict=True):
                for plane in planes:
                    plane -= row_offsets(np, np.nan_to_num(plane), level)[:, None]
    return found


def _are_separate(covariance: np.ndarray) -> bool:
    """Whether RGB's channels have noise of their own, at levels too unequal to be mixed."""
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 0)) + LEAST_SIGMA
    correlations = (covariance / np.outer(sigmas, sigmas))[np.triu_indices(3, 1)]
    return sigmas.max() > _UNEQUAL * sigmas.min() and abs(correlations).mean() < _INDEPENDENT
