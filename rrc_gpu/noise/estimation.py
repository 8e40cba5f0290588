"""Measures noise on the host: sets aside what is not picture, and has the rest judged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.cpu import host_backend
from .banding import banding, row_offsets
from .blank import blank_pixels
from .laws import counting_law
from .levels import level_map, where_loud
from .mosaic import even_out, is_mosaic
from .network import Verdict, judge, shipped_weights
from .parts import Noise
from .reading import (
    CERTAIN,
    map_is_better,
    may_need_a_map,
    numbers,
    read_verdict,
    rounded,
    with_law,
)
from .sample import LEAST_SIGMA, Sample, drop_cliffs, normalised, rough_sigma
from .spikes import defect_share, drop_defects
from .survey import Survey, survey, transposed

_LEAST_STEPS = 0.35  # rounding alone leaves 0.29 of a step
_LEAST_CLIPPED = 1e-3  # the share of the pixels that pile up at a limit
_DRAWING = 0.05  # the share of blank pixels that marks a picture too small to survey as drawn


def estimate(frames: Sequence[np.ndarray], shape: tuple[int, ...], kind: str = "auto") -> Noise:
    """The noise of (1 or 3, h, w) samples from frames of `shape`, constrained to `kind`."""
    channels, frames = len(frames[0]), _of_one_level(frames)
    silence, sample = Noise((0.0,) * channels), normalised(frames)
    if sample is None:
        return silence
    values = sample.values
    if channels == 3 and _is_grey(values[..., ::37, :]) and _is_grey(values):
        return _as_rgb(estimate([frame[:1] for frame in frames], shape, kind))
    mosaic = channels == 1 and is_mosaic(values)
    defects = drop_defects(sample, mosaic)
    if kind in ("auto", "poisson") and (counted := counting_law(values, sample.step)):
        noise = with_law(silence, sample, counted[0])
        return replace(noise, photons=counted[1], spikes=defect_share(defects, sample, noise))
    blank = np.stack([blank_pixels(host_backend(), frame) for frame in values.swapaxes(0, 1)])
    if blank.any():
        values[:, blank] = np.nan
    limits = {} if kind == "rician" else _limits(sample)
    if mosaic:
        even_out(values)
    bands = _drop_banding(sample) if kind in ("auto", "correlated") else {}
    drop_cliffs(sample)
    found = survey(values, sample.step)
    if found is None:  # too thin, too small or too full of holes
        sigmas = [0.0 if blank.mean() > _DRAWING else rough_sigma(plane) for plane in values]
        sigma = numbers(sample.unit * s * (s > LEAST_SIGMA) for s in sigmas)
        return Noise(sigma, rician=kind == "rician")
    verdict = _judged(found)
    variances = np.diag(found.covariance)
    has_blank_channel = variances.min() < 1e-4 * variances.max()
    if channels == 3 and (verdict.separate.mean() > 0 or has_blank_channel):
        members = tuple(estimate([f[c, None] for f in frames], shape, kind) for c in range(3))
        sigma, unsure = tuple(m.sigma[0] for m in members), any(m.unsure for m in members)
        return Noise(sigma, unsure=unsure, members=members if max(sigma) else ())
    level = None
    if kind == "auto" and may_need_a_map(verdict):
        evened = _evened(sample, found, verdict)
        if map_is_better(verdict, evened[1]):
            found, verdict, level = evened
    if mosaic:  # a sensor's own values always hold noise, and that is white
        verdict = verdict._replace(silent=np.full(1, -np.inf))
    noise = read_verdict(sample, found, verdict, kind)
    if max(noise.sigma) < sample.unit * max(_LEAST_STEPS * sample.step, LEAST_SIGMA):
        return replace(silence, unsure=noise.unsure)
    if level is not None:
        noise = replace(noise, level_map=rounded(level), frame=tuple(shape))
    spikes = defect_share(defects, sample, noise)
    return replace(noise, spikes=spikes, mosaic=mosaic, **limits, **bands)


def _evened(
    sample: Sample, found: Survey, verdict: Verdict
) -> tuple[Survey, Verdict, np.ndarray | None]:
    """Map the level, and judge the noise again with the map divided out."""
    level = level_map(found)
    if (evened := survey(sample.values, sample.step, where_loud(level))) is None:
        return found, verdict, None
    # Under its own map even texture looks like noise, though seldom like white noise.
    again = _judged(evened)
    silent = np.maximum(again.silent, verdict.silent - np.maximum(again.white, 0))
    errors = again.errors if again.white[0] > CERTAIN else verdict.errors
    return evened, again._replace(silent=silent, errors=errors), level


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


def _is_grey(rgb: np.ndarray) -> bool:
    return all(np.array_equal(rgb[0], other, equal_nan=True) for other in rgb[1:])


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
