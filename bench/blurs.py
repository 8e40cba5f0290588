"""Blurred, noisy pictures with real borders, for measuring and for fitting."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from .common import add_noise


class Case(NamedTuple):
    clean: np.ndarray
    blurred: np.ndarray
    kernel: np.ndarray


def gaussian(*sigmas: float) -> np.ndarray:
    axes = np.meshgrid(
        *(np.arange(-n, n + 1) / s for s in sigmas for n in [round(4 * s)]), indexing="ij"
    )
    return np.exp(-0.5 * np.sum(np.square(axes), axis=0))


def disc(radius: int) -> np.ndarray:
    return 1.0 * (np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius)


def shake(length: int = 13, turns: float = 4.0) -> np.ndarray:
    kernel, time = np.zeros((length + 2,) * 2), np.linspace(0, 1, 300)
    path = len(kernel) // 2 + 0.38 * length * np.sin(turns * time), 1 + (length - 1) * time
    np.add.at(kernel, tuple(np.rint(path).astype(int)), 1)
    return kernel


def blurred(
    clean: np.ndarray, kernel: np.ndarray, name: str, sigma: float, photon: float = 0
) -> Case:
    """The picture loses the margin that the kernel needs. `photon` is the step of shot noise."""
    kernel = kernel / kernel.sum()
    soft = fftconvolve(clean.astype(float), kernel, "valid")
    if photon:
        soft = photon * np.random.default_rng(zlib.crc32(name.encode())).poisson(
            soft.clip(0) / photon
        )
    kept = tuple(
        slice(n // 2, n // 2 + side) for n, side in zip(kernel.shape, soft.shape, strict=True)
    )
    return Case(clean[kept], add_noise(soft, sigma, name), kernel)
