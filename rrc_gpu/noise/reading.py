"""Turns the network's verdict into noise. What is more likely absent than not is left out."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..planes.colour import OPPONENT
from .bounds import variance_bounds
from .intensity import BINS
from .laws import Law, as_counts, fit_law
from .network import WIDTHS, Verdict
from .parts import Noise, Numbers
from .rician import rician_sigma
from .sample import LEAST_SIGMA, Sample
from .survey import Survey

_CERTAIN = 2.5  # log odds, below which a finding counts only in part
_CAMERA_PRIOR = 1.4  # log odds: users bring more cameras than the simulation holds
_SHAPE_DOUBT = 0.17  # a likely error in log power that any spectrum or profile brings
_CAUTION = 7.0  # in log power, for the square of the doubt beyond that
_FAINT = 2.2  # in steps between stored values: a σ that hardly shows, kept or removed
_CAMERA_GAIN = 5.2  # in log power, for each unit of doubt
_LOUDEST_GUESS = 0.03  # of the picture's range: the σ beyond which doubt adds nothing
_MOST_DOUBT = 0.8  # beyond it, the level counts as unmeasured
_MOST_MISFIT = 0.22
_LEAST_IMBALANCE = 1.15


def read_verdict(sample: Sample, found: Survey, verdict: Verdict, kind: str, mapped: bool) -> Noise:
    """`mapped` says that the survey was evened out by a map of the level."""
    noisy = verdict.silent <= max(verdict.silent.min(), 0)
    noise, variances = Noise(()), np.exp(verdict.variance + found.reference)
    if kind == "correlated" or (kind in ("auto", "rician") and verdict.white[noisy].mean() < 0):
        power = np.exp(verdict.spectrum + found.reference[:, None, None])
        variances = np.einsum("pij,i,j->p", power, WIDTHS, WIDTHS)
        noise = replace(
            noise,
            spectra=rounded(np.sqrt(power / variances[:, None, None])),
            processed=round(_chance(verdict.processed[noisy].mean() + _CAMERA_PRIOR), 3),
            leak=rounded(verdict.leak[0].clip(-1, 1)) if len(noisy) == 3 else (),
        )
    if kind == "auto":
        noise = replace(noise, unsure=_is_unsure(verdict, variances, sample))
        is_photograph = len(noisy) == 3 and sample.step > 1 / 300  # of eight bits
        variances = _weighed(variances, verdict, sample.step, noise.processed * is_photograph)
        if not variances.any():
            return Noise((0.0,) * len(noisy), unsure=noise.unsure)
    variances = np.maximum(variances, variances.max() * np.array([1e-2, 1e-4, 1e-4])[: len(noisy)])

    if kind == "rician":
        magnitudes = found.intensities + sample.offset / sample.unit
        level = rician_sigma(magnitudes, np.sqrt(variances.mean() * np.exp(verdict.profile[0])))
        return replace(noise, sigma=(level * sample.unit,) * len(noisy), processed=0.0, rician=True)
    # A law reaches far beyond the bins, to stars and lamps, so it needs certainty.
    odds = -verdict.uniform[noisy].mean() + _CAMERA_PRIOR * noise.processed
    belief = 1.0 if kind == "poisson" else _belief(odds)
    profile, law = belief * verdict.profile.astype(float), None
    varies = kind != "white" and belief > 0 and (np.diff(found.intensities) > LEAST_SIGMA).all()
    if varies and not noise.spectra and not mapped:
        cuts = _cuts_for_edges(sample, found, np.exp(profile).T @ variances / len(variances))
        variances, profile = variances * np.exp(cuts.mean()), profile + cuts - cuts.mean()
    if kind == "poisson" or (varies and belief == 1 and noise.processed < 0.5):
        law = _law(found, (np.exp(profile) * variances[:, None]).mean(axis=0), verdict, kind)
    if varies and law is None:
        knots = numbers(map(sample.stored, found.intensities))
        noise = replace(noise, intensities=knots, profile=rounded(np.exp(profile / 2)))
    sigma, balance = _shared_out(variances, found.covariance, bool(noise.spectra or law))
    noise = replace(noise, sigma=numbers(sigma * sample.unit), balance=balance)
    return noise if law is None else with_law(noise, sample, as_counts(law, sample))


def may_need_a_map(verdict: Verdict) -> bool:
    is_measured = verdict.silent.min() < 0 and np.exp(verdict.doubt[0]) < _MOST_DOUBT
    return bool(verdict.uneven[0] > 0 and is_measured)


def map_is_better(plain: Verdict, evened: Verdict) -> bool:
    """A map takes texture for noise. So where intensity explains the level, the map must be
    likely, or else leave plainly white noise in a quarter of the doubt."""
    is_likely = plain.uneven[0] > 0.6 * _CERTAIN * _belief(-plain.uniform[0])
    is_clearer = evened.doubt[0] < plain.doubt[0] - math.log(4) and evened.white[0] > _CERTAIN
    return bool(is_likely or is_clearer)


def _is_unsure(verdict: Verdict, variances: np.ndarray, sample: Sample) -> bool:
    """Whether noise that would show is neither plainly absent nor plainly measured."""
    odds = -verdict.silent.min()
    vague = abs(odds) < _CERTAIN / 2 or (odds > 0 and np.exp(verdict.doubt[0]) > _MOST_DOUBT)
    return bool(vague and variances.mean() > (_FAINT * sample.step) ** 2)


def _weighed(variances: np.ndarray, verdict: Verdict, step: float, camera: float) -> np.ndarray:
    """In doubt, too little does less harm than too much.

    A camera's picture is the exception: it has noise in every plane, and its own noise reduction
    was strongest in the flat areas, where the noise is measured. The fainter the evidence, the
    more of that there was. `camera` is the chance that it is a camera's.
    """
    doubt = np.minimum(np.exp(verdict.doubt), _MOST_DOUBT)
    is_shaped = (verdict.white < 0) | (verdict.uniform < -_CERTAIN)
    lowered = variances * np.exp(-_CAUTION * np.maximum(doubt - _SHAPE_DOUBT * is_shaped, 0) ** 2)
    lowered = np.maximum(lowered, np.minimum(variances, (_FAINT * step) ** 2))
    lowered *= _belief(-verdict.silent) ** 2
    faintness = 1 - _belief(-verdict.silent.min() / 2 - _CERTAIN)
    raised = variances * np.exp(_CAMERA_GAIN * np.minimum(doubt, _MOST_DOUBT / 2) * faintness)
    raised = np.minimum(raised, np.maximum(variances, 3 * _LOUDEST_GUESS**2))
    raised *= _belief(-verdict.silent.min()) ** 2
    return lowered + np.clip(3 * camera - 1, 0, 1) * (raised - lowered)


def _cuts_for_edges(sample: Sample, found: Survey, by_bin: np.ndarray) -> np.ndarray:
    """In log power. A bin that holds only edges or lines reads too high."""
    most = variance_bounds(sample.values, found.intensities, 1 if by_bin[-1] > by_bin[0] else -1)
    most[1:-1] = np.minimum(most[1:-1], np.maximum(by_bin[:-2], by_bin[2:]))
    return np.log(np.minimum(most / by_bin, 1))


def _law(found: Survey, variances: np.ndarray, verdict: Verdict, kind: str) -> Law | None:
    counts = np.bincount(found.bin_of[found.bin_of >= 0], minlength=BINS)
    shot, speckle = (fit_law(found.intensities, variances, counts, power) for power in (1, 2))
    if kind == "poisson":
        return shot
    # Speckle must fit plainly better, since its transform is the more drastic.
    if (
        verdict.speckle[0] > 0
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
    return np.clip(log_odds / _CERTAIN, 0, 1)


def _chance(logit: float) -> float:
    return (1 + math.tanh(logit / 2)) / 2


def numbers(values: Iterable[float]) -> Numbers:
    return tuple(map(float, values))


def rounded(values: np.ndarray) -> Any:
    """Nested tuples of ratios, to four digits so that they print briefly."""
    if values.ndim > 1:
        return tuple(map(rounded, values))
    return tuple(float(f"{value:.4g}") for value in values.tolist())
