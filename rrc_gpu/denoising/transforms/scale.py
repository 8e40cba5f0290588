"""Maps pixels in any unit onto the 0–255 scale that the constants assume."""

import numpy as np

from ...backends.interface import Array, Backend, to_host
from ...backends.values import float_under
from ...frozen import frozen
from . import Given, Site, Transform


@frozen
class Scale(Transform):
    """working = (pixel − offset) · gain.

    The fields are floats, tuples with a float for each channel, or arrays of the back end: 0-d,
    or (T, 1, 1) for a batch.
    """

    offset: Array
    gain: Array

    def forward(self, site: Site, planes: Array) -> Array:
        """Float32 planes. Pixels that are NaN or far out of range take their neighbours' mean."""
        offset, gain = map(_by_channel, (self.offset, self.gain))
        return site.backend.scale(planes, offset, gain)

    def sigma(self, site: Site, sigma: Array, planes: Array) -> Array:
        return site.backend.scale_sigma(sigma, _by_channel(self.gain))

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        kinds = [float_under(gain, given.planes.dtype) for gain in np.ravel(self.gain)]
        gains = site.xp.asarray(_by_channel(self.gain))
        return site.update(
            lambda _, a, b: a / b, change.astype(np.result_type(*kinds), copy=False), gains
        )

    def of_channel(self, channel: int) -> tuple[Array, Array]:
        if isinstance(self.gain, tuple):
            return self.offset[channel], self.gain[channel]
        return self.offset, self.gain


def _by_channel(values: Array) -> Array:
    return np.reshape(values, (-1, 1, 1)) if isinstance(values, tuple) else values


def relative_scale(backend: Backend, pixels: Array, typical_sigma: Array) -> tuple[Scale, Array]:
    """The scale that follows the data, so that results follow any gain and offset, and σ on it."""
    quantiles = backend.quantiles(pixels)
    gain, level = backend.fit_gain(quantiles, typical_sigma)
    return Scale(quantiles[1], gain), level


def paper_scale(backend: Backend, pixels: Array, typical_sigma: Array) -> Scale:
    """The paper's constants are absolute: keep 0–255 data, and stretch other data onto that."""
    low, _, high = to_host(backend.quantiles(pixels)).tolist()
    sigma = float(typical_sigma)
    for gain in (1.0, 255.0):
        on_scale = -sigma <= low and (high - sigma) * gain <= 255 and sigma * gain <= 255
        if on_scale and high * gain >= 16:
            return Scale(0.0, gain)
    scale, _ = relative_scale(backend, pixels, typical_sigma)
    return Scale(float(scale.offset - 128 / scale.gain), float(scale.gain))
