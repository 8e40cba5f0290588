"""Turns the network's verdict into noise. A trait that is more likely absent is left out."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..planes.colour import OPPONENT
from .decision import CAMERA_PRIOR, camera_chance, decide, likely_error
from .intensity import BINS
from .laws import Law, as_counts, fit_law
from .network import WIDTHS, Verdict
from .parts import Noise, Numbers
from .rician import rician_sigma
from .sample import LEAST_SIGMA, Sample
from .survey import Survey

CERTAIN = 2.5  # log odds, below which a finding counts only in part
_MOST_MISFIT = 0.22
_LEAST_IMBALANCE = 1.15


def read_verdict(sample: Sample, found: Survey, verdict: Verdict, kind: str) -> Noise:
    noisy = verdict.silent <= max(verdict.silent.min(), 0)
    noise, variances = Noise(()), np.exp(verdict.variance + found.reference)
    if kind == "correlated" or (kind in ("auto", "rician") and verdict.white[noisy].mean() < 0):
        power = np.exp(verdict.spectrum + found.reference[:, None, None])
        variances = np.einsum("pij,i,j->p", power, WIDTHS, WIDTHS)
        noise = replace(
            noise,
            spectra=rounded(np.sqrt(power / variances[:, None, None])),
            processed=round(camera_chance(verdict, sample.step), 3),
            leak=rounded(verdict.leak[0].clip(-1, 1)) if len(noisy) == 3 else (),
        )
    if kind == "auto":
        shares, unsure = decide(verdict, variances, sample.step)
        noise, variances = replace(noise, unsure=unsure), variances * shares
        if not variances.any():
            return Noise((0.0,) * len(noisy), unsure=noise.unsure)
    variances = np.maximum(variances, variances.max() * np.array([1e-2, 1e-4, 1e-4])[: len(noisy)])

    if kind == "rician":
        magnitudes = found.intensities + sample.offset / sample.unit
        level = rician_sigma(magnitudes, np.sqrt(variances.mean() * np.exp(verdict.profile[0])))
        return replace(noise, sigma=(level * sample.unit,) * len(noisy), processed=0.0, rician=True)
    # A law reaches far beyond the bins, to stars and lamps, so it needs certainty.
    odds = -verdict.uniform[noisy].mean() + CAMERA_PRIOR * noise.processed
    belief = 1.0 if kind == "poisson" else _belief(odds)
    profile, law = belief * verdict.profile.astype(float), None
    varies = kind != "white" and belief > 0 and (np.diff(found.intensities) > LEAST_SIGMA).all()
    if kind == "poisson" or (varies and belief == 1 and noise.processed < 0.5):
        law = _law(found, (np.exp(profile) * variances[:, None]).mean(axis=0), verdict, kind)
    if varies and law is None:
        knots = numbers(map(sample.stored, found.intensities))
        noise = replace(noise, intensities=knots, profile=rounded(np.exp(profile / 2)))
    sigma, balance = _shared_out(variances, found.covariance, bool(noise.spectra or law))
    noise = replace(noise, sigma=numbers(sigma * sample.unit), balance=balance)
    return noise if law is None else with_law(noise, sample, as_counts(law, sample))


def may_need_a_map(verdict: Verdict) -> bool:
    return bool(verdict.uneven[0] > 0 and verdict.silent.min() < 0)


def map_is_better(plain: Verdict, evened: Verdict) -> bool:
    """A map takes texture for noise. So where intensity explains the level, the map must be
    likely, or else leave plainly white noise in a quarter of the doubt."""
    is_likely = plain.uneven[0] > 0.6 * CERTAIN * _belief(-plain.uniform[0])
    is_clearer = likely_error(evened)[0] < likely_error(plain)[0] / 4
    return bool(is_likely or is_clearer)


def _law(found: Survey, variances: np.ndarray, verdict: Verdict, kind: str) -> Law | None:
    counts = np.bincount(found.bin_of[found.bin_of >= 0], minlength=BINS)
    shot, speckle = (fit_law(found.intensities, variances, counts, power) for power in (1, 2))
    if kind == "poisson":
        return shot
    # Speckle must fit plainly better, since its transform is the more drastic.
    if (
        verdict.speckle[0] > CERTAIN / 2
        and speckle.zero < speckle.typical
        and 2 * speckle.misfit < shot.misfit
    ):
        return speckle
    return shot if shot.misfit < _MOST_MISFIT else None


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


def _belief(log_odds: Any) -> Any:
    """From 0 at even odds to 1."""
    return np.clip(log_odds / CERTAIN, 0, 1)


def numbers(values: Iterable[float]) -> Numbers:
    return tuple(map(float, values))


def rounded(values: np.ndarray) -> Any:
    """Nested tuples of ratios, to four digits so that they print briefly."""
    if values.ndim > 1:
        return tuple(map(rounded, values))
    return tuple(float(f"{value:.4g}") for value in values.tolist())
