"""The noise of one grey or RGB picture, as plain data in the picture's own units.

A plane's noise power is level(intensity) × level(position) × spectrum(frequency). The planes are
grey, or luminance and two of chroma. Each field's default means that it plays no part.
"""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ..frozen import frozen

Kind = Literal["white", "poisson", "correlated", "rician"]
KINDS: tuple[Kind, ...] = get_args(Kind)
Numbers = tuple[float, ...]
Table = tuple[Numbers, ...]


@frozen
class Noise:
    sigma: Numbers
    """The standard deviation of a typical pixel, per channel."""
    balance: Numbers = ()
    """The noise of each plane over what independent channels would give."""
    leak: Numbers = ()
    """The share of each chroma plane that is taken out of luminance first."""

    gain: Numbers = ()
    """Per channel, the variance is `gain` · (pixel − `zero`) ** `exponent`."""
    zero: Numbers = ()
    exponent: int = 1
    """1 for shot noise and 2 for speckle."""
    typical: Numbers = ()
    """Per channel, the value at which that law gave `sigma`."""
    photons: float | None = None
    """What a pixel of the picture's lit parts counted, where that is known and very little."""

    intensities: Numbers = ()
    profile: Table = ()
    """Per plane, the factor on σ at each of `intensities`, where no law fits."""
    level_map: Table = ()
    """The factor on σ in a grid of cells that covers a frame of the shape `frame`."""
    frame: tuple[int, ...] = ()

    spectra: tuple[Table, ...] = ()
    """Per plane, the amplitude at `KNOTS` down and across. White noise has 1 everywhere."""
    power: Table = ()
    """The whole spectrum where it is known, in the FFT's order and with a mean of 1."""
    is_known: bool = False
    """Whether it was told and not measured. It then serves any number of channels."""
    processed: float = 0.0
    """From 0 to 1, how much it is like what a camera's processing leaves."""
    row_banding: Numbers = ()
    """Per channel, the standard deviation of the offsets of whole rows."""
    column_banding: Numbers = ()
    floor: float | None = None
    """The value at which noise was clipped from below."""
    ceiling: float | None = None
    spikes: float = 0.0
    """The share of isolated hot and dead pixels."""
    mosaic: bool = False
    """Whether the pixels lie under a 2×2 pattern of filters."""
    rician: bool = False
    """Whether the pixels are magnitudes. `sigma` is then that of the real and imaginary parts."""
    unsure: bool = False
    """Whether noise may have been missed, because the picture did not let it be measured."""

    members: tuple["Noise", ...] = ()
    """For RGB whose channels have little in common, the noise of each, in place of the above."""

    @property
    def kind(self) -> Kind:
        if self.members:
            return max((member.kind for member in self.members), key=KINDS.index)
        if self.rician:
            return "rician"
        if self.spectra or self.row_banding or self.column_banding:
            return "correlated"
        return "poisson" if self.gain or self.profile else "white"

    @property
    def photon(self) -> float:
        """What one photon adds to a pixel, or 0 without shot noise."""
        return abs(self.gain[0]) if self.gain and self.exponent == 1 else 0.0

    def factor_at(self, value: float) -> float:
        """The first plane's σ at an intensity, over the typical one."""
        if self.gain:
            share = (value - self.zero[0]) / (self.typical[0] - self.zero[0])
            return max(share, 0.0) ** (self.exponent / 2)
        return float(np.interp(value, self.intensities, self.profile[0])) if self.profile else 1.0

    def with_sigma(self, sigma: Numbers) -> "Noise":
        """The same noise at another level."""
        members = (m.with_sigma((level,)) for m, level in zip(self.members, sigma, strict=False))
        return replace(self, sigma=sigma, members=tuple(members))
