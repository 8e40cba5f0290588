"""PSNR and SSIM, equal to scikit-image's.

The last two axes are the image, and every other axis is averaged over. Pixels that are NaN or
infinite in either image are left out, and so are the SSIM windows that hold them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

_WINDOW_SIGMA = 1.5
_WINDOW_RADIUS = 5
SSIM_WINDOW = 2 * _WINDOW_RADIUS + 1
_BAND_PIXELS = 2**20  # bounds the float64 scratch memory


@dataclass
class Comparison:
    """Running sums over any number of pairs of images. `peak` is the range that values can span."""

    peak: float = 255.0
    squared_error: float = 0.0
    samples: int = 0
    skipped: int = 0
    similarity: float = 0.0
    windows: int = 0

    def add_error(self, first: np.ndarray, second: np.ndarray) -> None:
        for a, b in _bands(first, second, overlap=0):
            known = np.isfinite(a) & np.isfinite(b)
            error = (a[known] - b[known]) / self.peak
            self.squared_error += float(np.square(error).sum())
            self.samples += error.size
            self.skipped += a.size - error.size

    def add_similarity(self, first: np.ndarray, second: np.ndarray) -> None:
        for a, b in _bands(first, second, overlap=SSIM_WINDOW - 1):
            with np.errstate(invalid="ignore"):
                values = _similarity_map(a / self.peak, b / self.peak)
            values = values[np.isfinite(values)]
            self.similarity += float(values.sum())
            self.windows += values.size

    @property
    def psnr(self) -> float:
        """In dB: infinite for equal images, NaN if no pixel could be compared."""
        if not self.samples:
            return math.nan
        if not self.squared_error:
            return math.inf
        return -10 * math.log10(self.squared_error / self.samples)

    @property
    def ssim(self) -> float:
        """NaN if no whole window could be compared."""
        return self.similarity / self.windows if self.windows else math.nan


def psnr(first: np.ndarray, second: np.ndarray, peak: float = 255.0) -> float:
    """The peak signal-to-noise ratio in dB, over all pixels and channels."""
    comparison = Comparison(peak)
    comparison.add_error(first, second)
    return comparison.psnr


def ssim(first: np.ndarray, second: np.ndarray, peak: float = 255.0) -> float:
    """Wang's structural similarity: an 11×11 Gaussian window of σ 1.5, population covariance."""
    comparison = Comparison(peak)
    comparison.add_similarity(first, second)
    return comparison.ssim


def _bands(
    first: np.ndarray, second: np.ndarray, overlap: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    if first.shape != second.shape:
        raise ValueError(f"the images' shapes differ: {first.shape} and {second.shape}")
    height, width = first.shape[-2:]
    step = max(_BAND_PIXELS // max(width, 1), 4 * SSIM_WINDOW)
    for plane in np.ndindex(*first.shape[:-2]):
        for top in range(0, height - overlap, step):
            rows = slice(top, top + step + overlap)
            yield first[plane][rows].astype(np.float64), second[plane][rows].astype(np.float64)


def _similarity_map(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    def local_mean(values: np.ndarray) -> np.ndarray:
        inside = slice(_WINDOW_RADIUS, -_WINDOW_RADIUS)
        return gaussian_filter(values, _WINDOW_SIGMA, radius=_WINDOW_RADIUS)[inside, inside]

    mean_a, mean_b = local_mean(a), local_mean(b)
    powers, product = mean_a**2 + mean_b**2, mean_a * mean_b
    variances = local_mean(a**2 + b**2) - powers
    covariance = local_mean(a * b) - product
    luminance = (2 * product + 0.01**2) / (powers + 0.01**2)
    return luminance * (2 * covariance + 0.03**2) / (variances + 0.03**2)
