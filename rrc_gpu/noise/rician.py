"""The magnitude of complex Gaussian noise, as in MRI. Values are in units of either part's σ."""

from dataclasses import replace
from functools import cache

import numpy as np

from .parts import Noise

_TRUTHS = np.r_[np.arange(0, 4, 0.1), np.geomspace(4, 100, 24)]


@cache
def moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """True values, and the mean and the standard deviation of the magnitude at each."""
    from scipy.special import i0e, i1e

    quarter = _TRUTHS**2 / 4
    means = np.sqrt(np.pi / 2) * ((1 + 2 * quarter) * i0e(quarter) + 2 * quarter * i1e(quarter))
    return _TRUTHS, means, np.sqrt(2 + _TRUTHS**2 - means**2)


def rician_sigma(magnitudes: np.ndarray, deviations: np.ndarray) -> float:
    """The σ that best explains the standard deviations that were found at these mean magnitudes."""
    _, means, expected = moments()
    sigmas = np.median(deviations) * np.geomspace(0.8, 1.7, 120)[:, None]
    misfits = np.abs(np.log(sigmas * np.interp(magnitudes / sigmas, means, expected) / deviations))
    return float(sigmas[misfits.sum(axis=1).argmin(), 0])


def with_rician_profile(noise: Noise) -> Noise:
    """Dim magnitudes vary less than bright ones."""
    if not noise.rician or len(noise.sigma) > 1 or not noise.sigma[0]:
        return noise
    _, means, deviations = (each[:41:5] for each in moments())
    intensities = tuple((means * noise.sigma[0]).tolist())
    return replace(noise, intensities=intensities, profile=(tuple(deviations.tolist()),))
