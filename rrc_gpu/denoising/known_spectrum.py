"""Removes noise of a known spectrum, in rounds of passes for white noise of falling σ.

Each round draws the estimate back toward the input, most at the frequencies where that is
cleanest. To whiten the input instead would lose several dB on narrow bands.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..backends.interface import Array
from ..noise.parts import Table
from ..noise.spectrum import power_at
from .transforms import Site
from .transforms.whitening import quick_length

MARGIN = 40
_FIRST, _LAST = 2.0, 0.25  # the rounds' σ, over the noise's
_PULL = 0.28
_PICTURE_POWER = (
    100.0  # on the working scale, times a frequency's square: well above a photograph's
)
ROUNDS = {
    "draft": ("draft", 5),
    "fast": ("draft", 8),
    "balanced": ("fast", 8),
    "best": ("balanced", 12),
}
"""For each preset, that of the passes, and how many rounds there are."""
OTHER_ROUNDS = 6


class KnownSpectrum(NamedTuple):
    power: Table
    rounds: int

    def __repr__(self) -> str:
        return f"KnownSpectrum(power of shape {np.shape(self.power)}, rounds={self.rounds})"

    def restored(
        self, site: Site, noisy: Array, level: float, denoise: Callable[[int, float, Array], Array]
    ) -> Array:
        """`denoise` takes the round's number, its factor on σ and the planes."""
        xp, size = site.xp, noisy.shape[-2:]
        tall, wide = whole = tuple(quick_length(side + 2 * MARGIN) for side in size)
        down, across = np.fft.fftfreq(tall), np.fft.rfftfreq(wide)
        power = xp.asarray(power_at(self.power, down, across))
        margins = [(MARGIN, long - side - MARGIN) for long, side in zip(whole, size, strict=True)]

        def filtered(planes: Array, gains: Array, mode: str) -> Array:
            result = xp.empty(planes.shape, np.float32)
            for index in np.ndindex(planes.shape[:-2]):
                spectrum = xp.fft.rfft2(xp.pad(planes[index], margins, mode)) * gains
                result[index] = xp.fft.irfft2(spectrum, whole)[MARGIN:, MARGIN:][
                    : size[0], : size[1]
                ]
            return result

        # Noise in a narrow band repeats, so the passes would keep it as picture.
        squares = xp.asarray(np.add.outer(down**2, across**2), np.float32)
        excess = power * squares * np.float32(level**2 / _PICTURE_POWER)
        estimate = noisy - filtered(noisy, excess / (1 + excess), "symmetric")
        for number, factor in enumerate(np.geomspace(_FIRST, _LAST, self.rounds).tolist()):
            estimate += filtered(
                noisy - estimate, 1 / (1 + power * (_PULL / factor**2)), "constant"
            )
            estimate = denoise(number, factor, estimate)
        return estimate
