"""Decides how much of the noise that may be there to remove, by least expected loss.

A verdict gives odds that a plane has no noise, and odds for its variance if it has. Whatever part
of the finding is not noise is texture, which removal destroys. The loss is the change of error in
decibels, and harm counts several times. So the louder a finding, the stronger the odds it needs.
"""

from typing import NamedTuple

import numpy as np

from .network import ERRORS, Verdict

CAMERA_PRIOR = 1.4  # log odds: users bring more photographs than the simulation holds
_SHARES = np.linspace(0, 1, 65) ** 2  # the choices: shares of the variance that was found
_KNEE = 0.5  # of texture's power: the variance that makes the passes remove half of its amplitude
_SMOOTHING = 0.125  # the error that the passes add elsewhere, over the variance they are given
_LEAST_DOUBT = 0.08  # a likely error of the log variance, which even a plain picture leaves
_OWN_GRAIN = 1.8 / 255  # of the range: the σ of the grain that even a good photograph has
_GRAIN, _MOST_TEXTURE = 0.55, 0.19  # the most that such grain adds to `_SMOOTHING`, and texture
_UNSEEN = 2.0  # in steps between stored values, or 255ths of the range: an error that hardly shows
_HARM = 4.0  # the decibels of gain that make up for one of harm
_WORTH_A_WARNING = 0.5  # in decibels: the gain that caution is expected to forgo


class Decision(NamedTuple):
    shares: np.ndarray
    """Of each plane's variance, how much to remove."""
    unsure: bool
    """Whether noise that would show may well be left."""


def decide(verdict: Verdict, variances: np.ndarray, step: float) -> Decision:
    """`variances` and `step` are in units of the picture's range."""
    silent, camera = chance(verdict.silent), camera_chance(verdict, step)
    # A camera's noise is in every plane, so one that hardly shows it goes by the others.
    silent += camera * np.minimum(chance(verdict.silent.mean()) - silent, 0)
    chances = np.column_stack([silent, error_chances(verdict)])
    chances[:, 1:] *= 1 - chances[:, :1]
    # Grey that three channels share is √3 times as strong in the first plane.
    unseen = np.full(len(variances), (_UNSEEN * np.clip(step, 1 / 255, 4 / 255)) ** 2)
    unseen[0] *= len(variances)
    unseen /= variances
    # A camera has smoothed the flat areas, so its noise reads low rather than high.
    harm = _harm(unseen, (1 - camera) * _texture(likely_error(verdict), variances, unseen))
    loss = harm * np.where(harm > 0, _HARM, 1)
    choices = np.einsum("pt,pts->ps", chances, loss).argmin(axis=1)
    forgone = harm[np.arange(len(choices)), :, choices] - harm.min(axis=2)
    forgone = np.einsum("pt,pt->p", chances[:, 1:], forgone[:, 1:])
    # A camera's treatment is stronger than its σ, so a smaller share removes as much.
    return Decision(_SHARES[choices] ** (1 + camera), bool(forgone.max() > _WORTH_A_WARNING))


def camera_chance(verdict: Verdict, step: float) -> float:
    """That a camera processed the noise."""
    noisy = verdict.silent <= max(verdict.silent.min(), 0)
    may_be_a_photograph = len(noisy) == 3 or step > 1 / 300  # of eight bits
    return float(chance(verdict.processed[noisy].mean() + CAMERA_PRIOR * may_be_a_photograph))


def _texture(doubt: np.ndarray, variances: np.ndarray, unseen: np.ndarray) -> np.ndarray:
    """What adds to `_SMOOTHING`: doubt about the level means that the picture is like the noise."""
    likeness = (doubt / _LEAST_DOUBT - 1).clip(0)
    nearness = np.minimum(variances / _OWN_GRAIN**2, _OWN_GRAIN**2 / variances) ** 5
    texture = np.minimum(likeness * _LEAST_DOUBT, _MOST_TEXTURE) / (1 + unseen)
    return texture + _GRAIN * np.minimum(likeness, 1) * nearness


def _harm(unseen: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """In decibels, as (planes, truths, choices). Powers are over the variance that was found."""
    noise = np.r_[0, 0, np.exp(ERRORS[1:])][:, None]  # the lowest error stands for all below it
    power = np.maximum(noise, 1)
    removed = _SHARES**2 / (_SHARES**2 + (_KNEE * power) ** 2)
    error = noise * (1 - removed) ** 2 + (power - noise) * removed**2 + _SMOOTHING * _SHARES
    error = error + texture[:, None, None] * _SHARES
    return 10 * np.log10((error + unseen[:, None, None]) / (noise + unseen[:, None, None]))


def chance(log_odds: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(log_odds / 2)) / 2


def error_chances(verdict: Verdict) -> np.ndarray:
    odds = np.exp(verdict.errors - verdict.errors.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def likely_error(verdict: Verdict) -> np.ndarray:
    """Of each plane's log variance."""
    return np.einsum("pe,e->p", error_chances(verdict), np.abs(ERRORS))
