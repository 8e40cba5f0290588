"""Fits the three densities that the paper compares for the rank residual.

Each stands for a penalty on the residual's size, so all are centred on zero and symmetric.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

_HYPER_EXPONENTS = (0.2, 1.0)


class Fit(NamedTuple):
    """A density of sizes x ≥ 0, proportional to exp(−(x / scale) ** exponent)."""

    name: str
    exponent: float
    scale: float
    log_likelihood: float
    """Per value, in nats."""

    def density(self, sizes: np.ndarray) -> np.ndarray:
        area = self.scale * math.gamma(1 + 1 / self.exponent)
        return np.exp(-((sizes / self.scale) ** self.exponent)) / area


def fit_densities(residuals: np.ndarray) -> tuple[Fit, Fit, Fit]:
    """Maximum-likelihood fits. The hyper-Laplacian's exponent is fitted too."""
    sizes = np.abs(residuals)

    def fit(name: str, exponent: float) -> Fit:
        scale = float(exponent * np.mean(sizes**exponent)) ** (1 / exponent)
        likelihood = -math.log(scale) - math.lgamma(1 + 1 / exponent) - 1 / exponent
        return Fit(name, exponent, scale, likelihood)

    best = minimize_scalar(lambda power: -fit("", power).log_likelihood, bounds=_HYPER_EXPONENTS)
    return fit("Gaussian", 2.0), fit("Laplacian", 1.0), fit("Hyper-Laplacian", float(best.x))
