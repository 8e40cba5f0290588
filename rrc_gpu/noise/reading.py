"""Turns the network's verdict into noise. What is more likely absent than not is left out."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..planes.colour import OPPONENT
from .laws import Law, as_counts, fit_law
from .network import WIDTHS, Verdict
from .parts import Noise, Numbers
from .sample import LEAST_SIGMA, Sample
from .survey import BINS, Survey

_CERTAIN = 3.5  # in log odds
_CAMERAS_ARE_COMMON = 1.4  # log odds: users bring more of them than the simulation holds
_PLAIN_DOUBT = 0.13  # a likely error in log power that needs no allowance
_SPECTRAL_DOUBT, _DEEP_DOUBT = 0.08, 0.65
_WARY, _BOLD = -7.0, 2.3  # how far the log power moves: with the square of doubt, and with doubt
_BOLDEST_SIGMA = 0.03  # of the picture's range
_HARMLESS_SIGMA = 0.008  # likewise: a picture without noise hardly shows that this was removed
_LEAST_PROFILE, _LEAST_MAPPED_PROFILE = 0.25, 1.0  # ranges of log power
_MOST_MISFIT = 0.22
_LEAST_IMBALANCE = 1.15


def read_verdict(sample: Sample, found: Survey, verdict: Verdict, kind: str, mapped: bool) -> Noise:
    """`mapped` says that the survey was evened out by a map of the level."""
    verdict = verdict._replace(processed=verdict.processed + _CAMERAS_ARE_COMMON)
    heard = verdict.silent <= max(verdict.silent.min(), 0)
    noise, variances = Noise(()), np.exp(verdict.variance + found.reference)
    if kind == "correlated" or (kind == "auto" and verdict.white[heard].mean() < 0):
        power = np.exp(verdict.spectrum + found.reference[:, None, None])
        variances = np.einsum("pij,i,j->p", power, WIDTHS, WIDTHS)
        noise = replace(
            noise,
            spectra=rounded(np.sqrt(power / variances[:, None, None])),
            processed=round(_chance(verdict.processed[heard].mean()), 3),
            leak=rounded(verdict.leak[0].clip(-1, 1)) if len(heard) == 3 else (),
        )
    doubt = np.clip(np.exp(verdict.doubt) - _PLAIN_DOUBT, 0, 1.2)
    if kind == "auto":
        variances = _allowing_for(doubt, verdict, variances, sample.step > 1 / 300)
    variances = np.maximum(variances, variances.max() * np.array([1e-2, 1e-4, 1e-4])[: len(heard)])

    profile, uniform = verdict.profile.astype(float), verdict.uniform[heard].mean()
    if kind == "auto" and uniform < 0 and noise.processed < 0.5:
        # Bright bins are often all edges. Where that leaves doubt, they follow the quietest bin.
        distrust = 1 - min(-uniform / _CERTAIN, 1) * np.clip(1.3 - 3 * doubt[0], 0, 1)
        cuts = distrust * (profile - profile.min(axis=1, keepdims=True))
        variances = variances * np.exp(-cuts.mean(axis=1))
        profile -= cuts - cuts.mean(axis=1, keepdims=True)
    # A map's own errors follow the picture, and so show as a mild dependence on intensity.
    least = _LEAST_MAPPED_PROFILE if mapped else _LEAST_PROFILE
    varies = kind != "white" and uniform < 0 and np.ptp(profile[0]) > least
    varies &= bool((np.diff(found.intensities) > LEAST_SIGMA).all())
    law = None
    if kind == "poisson" or (varies and noise.processed < 0.5):
        law = _best_law(found, (np.exp(profile) * variances[:, None]).mean(axis=0), kind)
    if varies and law is None:
        knots = numbers(map(sample.stored, found.intensities))
        noise = replace(noise, intensities=knots, profile=rounded(np.exp(profile / 2)))
    sigma, balance = _shared_out(variances, found.covariance, bool(noise.spectra or law))
    noise = replace(noise, sigma=numbers(sigma * sample.unit), balance=balance)
    return noise if law is None else with_law(noise, sample, as_counts(law, sample))


def _allowing_for(
    doubt: np.ndarray, verdict: Verdict, variances: np.ndarray, eight_bits: bool
) -> np.ndarray:
    """In doubt, too little does less harm than too much.

    An 8-bit photograph is the exception: its camera cleaned the flat areas more than the rest.
    """
    camera = _chance(2 * verdict.processed.mean()) * (len(doubt) == 3 and eight_bits)
    belief = np.clip(-verdict.silent.min() / (_CERTAIN - 1.5 * camera), 0, 1)
    belief = belief * np.clip(1 - verdict.silent, 0.01, 1)
    # A spectrum is always less certain than a single level.
    excess = np.clip(doubt - _SPECTRAL_DOUBT * (verdict.white < 0), 0, _DEEP_DOUBT)
    wary = variances * np.exp(_WARY * excess**2)
    bold = np.minimum(variances * np.exp(_BOLD * doubt), np.maximum(wary, 3 * _BOLDEST_SIGMA**2))
    variances = wary * (bold / wary) ** camera
    return np.maximum(variances * belief**2, np.minimum(variances, _HARMLESS_SIGMA**2))


def _best_law(found: Survey, variances: np.ndarray, kind: str) -> Law | None:
    counts = np.bincount(found.bin_of[found.bin_of >= 0], minlength=BINS)
    shot, speckle = (fit_law(found.intensities, variances, counts, power) for power in (1, 2))
    if kind == "poisson":
        return shot
    # Speckle must fit plainly better, since its transform is the more drastic.
    better = speckle.zero < speckle.typical and speckle.misfit + 0.03 < shot.misfit
    law = speckle if better else shot
    return law if law.misfit < _MOST_MISFIT else None


def with_law(noise: Noise, sample: Sample, law: Law) -> Noise:
    each = len(noise.sigma)
    return replace(
        noise,
        sigma=(law.sigma * sample.unit,) * each,
        gain=(law.gain * sample.unit ** (2 - law.exponent),) * each,
        zero=(sample.stored(law.zero),) * each,
        typical=(sample.stored(law.typical),) * each,
        exponent=law.exponent,
    )


def _shared_out(
    variances: np.ndarray, covariance: np.ndarray, alike: bool
) -> tuple[np.ndarray, Numbers]:
    """The channels' σ and the planes' balance, from the planes' variances."""
    shares = np.maximum(np.diag(covariance), 1e-30)
    if alike or shares.max() < _LEAST_IMBALANCE**2 * shares.min():
        shares = np.ones(len(shares))
    channels = variances.sum() * shares / shares.sum()
    if len(channels) == 1:
        return np.sqrt(channels), ()
    balance = np.sqrt(variances / (np.square(OPPONENT) @ channels))
    is_even = balance.max() < _LEAST_IMBALANCE * balance.min()
    return np.sqrt(channels), () if is_even else rounded(balance)


def _chance(logit: float) -> float:
    return (1 + math.tanh(logit / 2)) / 2


def numbers(values: Iterable[float]) -> Numbers:
    return tuple(map(float, values))


def rounded(values: np.ndarray) -> Any:
    """Nested tuples of ratios, to four digits so that they print briefly."""
    if values.ndim > 1:
        return tuple(map(rounded, values))
    return tuple(float(f"{value:.4g}") for value in values.tolist())
