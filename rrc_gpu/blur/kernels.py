"""The blur that a caller names, as a kernel that sums to 1."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ..noise.sample import MEDIAN_OF_NORMAL

_GAUSSIAN_REACH = 4.0  # in σ
_FULL_WIDTH = 2.355  # at half maximum, in σ
_WIDEST = {2: 250, 3: 30}  # σ, by the number of axes: the kernel must fit in memory
_MOST_WEIGHTS = 1 << 25
_MOST_NEGATIVE = 0.5  # of the positive values' sum
_LEAST_MEASURED_SIDE, _LEAST_PEAK, _LIT = 7, 6.0, 3.0  # the last two in σ of the background
_MOST_SKEW = _SMALL_CORE = 0.1
_LEAST_UNEVEN = 0.25  # a share of the edge
_NEGATIVE = "psf is mostly negative: a blur is a bright spot on a dark ground"


class Kernel(NamedTuple):
    weights: np.ndarray
    """float64, with 2 or 3 axes."""
    centre: tuple[float, ...]
    """The place in `weights` at which a point appears."""
    least_image: tuple[int, ...]
    """The sides that an image needs."""

    @property
    def reach(self) -> tuple[int, ...]:
        sides = zip(self.centre, self.weights.shape, strict=True)
        return tuple(math.ceil(max(at, side - 1 - at)) for at, side in sides)

    @property
    def widths(self) -> tuple[float, ...]:
        """The σ along each axis of a Gaussian that is as wide at half its height."""
        core = np.nonzero(self.weights >= self.weights.max() / 2)
        return tuple((int(np.ptp(places)) + 1) / _FULL_WIDTH for places in core)

    def check_fits(self, shape: tuple[int, ...]) -> None:
        if any(own > side for own, side in zip(self.least_image, shape, strict=True)):
            sizes = ("×".join(map(str, each[::-1])) for each in (self.least_image, shape))
            raise ValueError("psf is larger than the image: {} against {}".format(*sizes))

    def subsampled(self, factors: tuple[int, int]) -> "Kernel":
        """For a plane that has one sample for so many pixels down and across, as chroma may."""
        weights, centre = self.weights, list(self.centre)
        for axis, factor in zip((-2, -1), factors, strict=True):
            if factor > 1:
                places = (np.arange(weights.shape[axis]) - centre[axis]) / factor
                centre[axis] = reach = math.ceil(np.abs(places).max())
                shares = np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None] - places), 0)
                weights = np.moveaxis(np.tensordot(shares, weights, (1, axis)), 0, axis)
        return Kernel(weights, tuple(centre), (1,) * weights.ndim)

    def resampled(self, ratios: Sequence[float]) -> "Kernel":
        """For voxels that are so many times as long."""
        reach = [math.floor(own / ratio) for own, ratio in zip(self.reach, ratios, strict=True)]
        if math.prod(2 * each + 1 for each in reach) > _MOST_WEIGHTS:
            raise ValueError("psf has far larger voxels than the image: check both files' units")
        # Larger pixels gather more light, whereas slices are only further apart.
        gathering = [max(ratio**2 - 1, 0) ** 0.5 / 12**0.5 for ratio in ratios[-2:]]
        weights = ndimage.affine_transform(
            ndimage.gaussian_filter(self.weights, gathering, mode="constant", axes=(-2, -1)),
            np.diag(ratios),
            np.subtract(self.centre, np.multiply(reach, ratios)),
            tuple(2 * each + 1 for each in reach),
            mode="grid-constant",
        ).clip(0)
        return Kernel(weights / weights.sum(), tuple(reach), (1,) * weights.ndim)

    def within_depth(self, depth: int) -> "Kernel":
        """A volume's kernel, without the slices that join none of so many to another."""
        first, reach = max(math.floor(self.centre[0]) - depth + 1, 0), math.ceil(self.centre[0])
        weights, centre = self.weights[first : reach + depth], self.centre[0] - first
        weights = weights if weights.shape == self.weights.shape else weights / weights.sum()
        return Kernel(weights, (centre, *self.centre[1:]), (1, *self.least_image[1:]))

    def unturned(self, orientation: int) -> "Kernel":
        """For pixels that are stored with this EXIF orientation."""
        weights, centre, least = self.weights, list(self.centre), self.least_image
        for axis in [(), (-1,), (-2, -1), (-2,)][(orientation - 1) % 4]:
            weights, centre[axis] = np.flip(weights, axis), weights.shape[axis] - 1 - centre[axis]
        if orientation > 4:
            weights, centre[-2:] = weights.swapaxes(-2, -1), centre[:-3:-1]
            least = (*least[:-2], *least[:-3:-1])
        return Kernel(weights, tuple(centre), least)

    def transfer(self, shape: tuple[int, ...]) -> np.ndarray:
        """Its real FFT on a grid of that shape, as complex64."""
        values = self.weights.astype(np.complex64)
        for axis in reversed(range(len(shape))):
            frequencies = (np.fft.rfftfreq if axis == len(shape) - 1 else np.fft.fftfreq)(
                shape[axis]
            )
            places = np.arange(self.weights.shape[axis]) - self.centre[axis]
            waves = np.exp(-2j * np.pi * np.outer(frequencies, places))
            if shape[axis] % 2 == 0:  # a real picture has no phase at the Nyquist frequency
                waves[shape[axis] // 2].imag = 0
            values = np.moveaxis(
                np.tensordot(waves.astype(np.complex64), values, (1, axis)), 0, axis
            )
        return np.ascontiguousarray(values)


def kernel_of(psf: Any) -> Kernel:
    """From a Gaussian's σ, from one σ for each axis, or from the kernel's values on the host."""
    try:
        values = np.ma.filled(psf, 0) if np.ma.isMaskedArray(psf) else np.asarray(psf)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "buif" or isinstance(psf, bool):
        kinds = "a number, a sequence of them, an array, 'widefield:…' or 'confocal:…'"
        raise TypeError(f"psf must be {kinds}, not {psf!r:.40}")
    values = (
        np.full(2, values, float)
        if isinstance(psf, Real) or not values.ndim
        else values.astype(float)
    )
    if not values.size or (values.ndim > 1 and not values.any()):
        raise ValueError("psf is empty")
    if not np.isfinite(values).all():
        raise ValueError("psf is not finite")
    if values.ndim == 1:
        return _gaussian(values.tolist())
    if values.ndim > 3:
        raise ValueError(f"psf must have 2 or 3 axes, but its shape is {values.shape}")
    return _normalised(values[0] if values.shape[:-2] == (1,) else values)


def _gaussian(sigmas: list[float]) -> Kernel:
    if len(sigmas) not in (2, 3) or not 0 <= min(sigmas) <= max(sigmas) <= _WIDEST[len(sigmas)]:
        raise ValueError("psf needs a σ for each of 2 axes, from 0 to 250, or of 3, from 0 to 30")
    sigmas = sigmas[1:] if len(sigmas) == 3 and not sigmas[0] else sigmas
    weights: np.ndarray = np.ones(())
    for sigma in sigmas:
        reach = int(_GAUSSIAN_REACH * sigma + 0.5)
        line = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / max(sigma, 1e-3)))
        weights = np.multiply.outer(weights, line / line.sum())
    centre = tuple(side // 2 for side in weights.shape)
    return Kernel(weights, centre, tuple(math.ceil(3 * sigma) for sigma in sigmas))


def _normalised(values: np.ndarray) -> Kernel:
    values = values / np.abs(values).max()
    spot = _without_background(values)
    weights = values if spot is None else spot
    if -weights[weights < 0].sum() >= _MOST_NEGATIVE * weights[weights > 0].sum():
        raise ValueError(_NEGATIVE)
    centre = np.array(values.shape) // 2
    if spot is not None or _is_one_spot(weights):
        centre = np.array(ndimage.center_of_mass(weights))
    if weights.ndim == 3 and (spot is not None or _has_one_focus(weights)):
        # Every slice of a wide-field PSF holds the same light, so only its core says where it is.
        centre = np.array(ndimage.center_of_mass((weights - weights.max() / 4).clip(0)))
    (box,) = ndimage.find_objects((weights != 0).astype(np.uint8))
    own = tuple(float(at - span.start) for at, span in zip(centre.round(4), box, strict=True))
    return Kernel(weights[box] / weights.sum(), own, values.shape)


def _without_background(values: np.ndarray) -> np.ndarray | None:
    """The spot in a picture of a bead or a star, or None for a kernel that was computed.

    A background is level, whereas the edge of a kernel that was cut short still slopes.
    """
    if min(values.shape[-2:]) < _LEAST_MEASURED_SIDE:
        return None
    rows, columns = (np.minimum(n, n[::-1]) for n in map(np.arange, values.shape[-2:]))
    outer, inner = (values[..., np.minimum.outer(rows, columns) == ring] for ring in (0, 1))
    level, noise = (
        _middle(outer),
        float(np.median(np.abs(np.diff(outer, 2)))) / (MEDIAN_OF_NORMAL * 6**0.5),
    )
    if not noise and np.mean(outer != level) > _LEAST_UNEVEN:  # few counts, or none below 0
        noise = float(outer.std())
    height = values.max() - level
    allowed = min(0.15 * abs(level), 0.02 * height) + 5 * noise / outer.size**0.5
    if abs(_middle(inner) - level) > allowed or not (level or noise):
        return None
    if level - values.min() > max(2 * height, _LEAST_PEAK * noise):
        raise ValueError(_NEGATIVE)
    if height <= _LEAST_PEAK * noise:
        return None
    values = values - level
    if not noise:
        return values
    # The brightest connected part, with a margin for its faint skirt.
    lit = ndimage.uniform_filter(values, 3) > _LIT * noise / 3 ** (values.ndim / 2)
    labels, count = ndimage.label(lit | (values == values.max()), np.ones((3,) * values.ndim))
    brightest = 1 + np.argmax(ndimage.sum_labels(values, labels, range(1, count + 1)))
    return values * ndimage.binary_dilation(labels == brightest)


def _middle(values: np.ndarray) -> float:
    """The mean of their middle half."""
    return float(np.sort(values, None)[values.size // 4 : -(values.size // 4)].mean())


def _is_one_spot(weights: np.ndarray) -> bool:
    """Whether it has one peak and is the same upside down, so that its place can mean nothing."""
    centre = np.array(ndimage.center_of_mass(weights))
    turned = ndimage.affine_transform(
        weights, -np.ones(weights.ndim), 2 * centre, mode="grid-constant"
    )
    is_peaked = (
        weights[tuple(centre.round().astype(int).clip(0, np.subtract(weights.shape, 1)))]
        > weights.max() / 2
    )
    return bool(is_peaked and np.abs(turned - weights).sum() < _MOST_SKEW * np.abs(weights).sum())


def _has_one_focus(weights: np.ndarray) -> bool:
    """Whether a volume is brightest in one small place."""
    core = weights > weights.max() / 2
    return ndimage.label(core)[1] == 1 and core.sum() < _SMALL_CORE * np.count_nonzero(weights)
