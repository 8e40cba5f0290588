"""Blurred, noisy pictures with real borders, and Richardson–Lucy to compare with."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve
from skimage.restoration import richardson_lucy

from .common import add_noise

LUCY_ROUNDS = (3, 8, 20, 50)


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


def mirrored(method: Callable[[np.ndarray, np.ndarray], np.ndarray], case: Case) -> np.ndarray:
    """The peers assume other borders, so they are given mirrored ones."""
    padded = np.pad(case.blurred, [(n, n) for n in case.kernel.shape], "symmetric")
    return method(padded, case.kernel)[tuple(slice(n, -n) for n in case.kernel.shape)]


def lucy(rounds: int, image: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    return richardson_lucy(image.clip(0.1), kernel, rounds, clip=False)
