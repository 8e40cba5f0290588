"""The linear step: the picture that best explains the data, while it stays near another."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from ..backends.interface import Array, Backend
from .kernels import Kernel

_TINY = 1e-30


class Solver:
    """Minimises Σ w·(k ∗ x − y)² + pull·Σ (x − z)² over float32 (C, [T], H, W) planes.

    Conjugate gradients run on spectra, where the solution for uniform weights is the
    preconditioner and costs nothing. A step then takes one pair of FFTs.
    """

    def __init__(self, backend: Backend, kernel: Kernel, shape: tuple[int, ...]) -> None:
        xp = self._xp = backend.xp
        fft: Any = scipy.fft if xp is np else xp.fft
        options = {"workers": getattr(backend, "workers", 1)} if xp is np else {}
        self._axes = axes = tuple(range(1, len(shape) + 1))
        self.spectrum = partial(fft.rfftn, axes=axes, **options)
        self.planes = partial(fft.irfftn, s=shape, axes=axes, **options)
        transfer = kernel.transfer(shape)
        self._transfer, self._adjoint = xp.asarray(transfer), xp.asarray(transfer.conj())
        self._power = xp.asarray(np.square(np.abs(transfer)))
        # In a real FFT, each column but the first and an even side's last stands for two.
        counts = np.where(np.isin(2 * np.arange(transfer.shape[-1]), (0, shape[-1])), 1, 2)
        self._counts = xp.asarray(np.repeat(counts / np.prod(shape), 2).astype(np.float32))

    def blurred(self, spectrum: Array) -> Array:
        return self.planes(spectrum * self._transfer)

    def spread(self, planes: Array) -> Array:
        """By a blur that is symmetric, and twice as wide as the kernel."""
        return self.planes(self.spectrum(planes) * self._xp.square(self._power))

    def improve(
        self, x: Array, z: Array, data: Array, weights: Array, pull: float, steps: int
    ) -> Array:
        """Move the spectrum `x`, in place, toward the minimum. `z` is a spectrum too."""
        preconditioner = (1 / (self._power + np.float32(pull))).astype(np.complex64)
        residual = self.back((data - self.blurred(x)) * weights)
        residual += pull * (z - x)
        direction, before = None, 0.0
        for _ in range(steps):
            eased = residual * preconditioner
            size = self._dot(residual, eased)
            if direction is not None:
                direction *= size / (before + _TINY)
                eased += direction
            direction, seen = eased, self.blurred(eased)
            seen *= weights
            image = self.back(seen)
            image += pull * direction
            length, before = size / (self._dot(direction, image) + _TINY), size
            x += length * direction
            image *= length
            residual -= image
        return x

    def back(self, planes: Array) -> Array:
        spectrum = self.spectrum(planes)
        spectrum *= self._adjoint
        return spectrum

    def _dot(self, first: Array, second: Array) -> Array:
        """Of the planes that they stand for, channel by channel. It stays on the device."""
        real = (self._xp.ascontiguousarray(each).view(np.float32) for each in (first, second))
        products = next(real) * self._counts
        products *= next(real)
        return products.sum(axis=self._axes, keepdims=True)
