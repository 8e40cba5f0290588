"""Deblocks decoded arrays: finds their units and their compression."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Array
from ..backends.reference import HOST
from ..backends.values import store
from ..denoising.transforms import Site
from ..denoising.transforms.scale import Scale
from .deblocker import Deblocker
from .decoded import deblocking_change
from .detection import detect
from .finding import Finding, Origin
from .recovery import Compression
from .tiles import sample_tiles

_FLOAT_OVERSHOOT = 1.25  # floats from an unclipped decoder pass white a little


class Units(NamedTuple):
    """The values of black and white in an array, and the precision of the JPEG that it was."""

    black: float
    white: float
    precision: int = 8

    @property
    def scale(self) -> Scale:
        gain = (2**self.precision - 1) / (self.white - self.black)
        return Scale(self.black + 2 ** (self.precision - 1) / gain, gain)


def _units(xp: Any, frame: Array) -> Units:
    """The narrowest of the usual ranges that holds the frame's values."""
    if frame.dtype == np.uint8:
        return Units(0, 255)
    if frame.dtype == np.int8:
        return Units(-128, 127)
    if frame.dtype.kind == "b":
        return Units(0, 1)
    finite = xp.where(xp.isfinite(frame), frame, 0)
    lowest, highest = float(finite.min()), float(finite.max())
    if frame.dtype.kind == "f":
        highest /= _FLOAT_OVERSHOOT
        if highest <= 1:
            return Units(-1 if lowest < 1 - _FLOAT_OVERSHOOT else 0, 1)
    if highest <= 255:
        return Units(0, 255)
    for shift in (16, 256):  # 8 bits, moved to the top of 12 or of 16
        if highest <= 255 * shift and not (finite % shift).any():
            return Units(0, 255 * shift)
    return Units(0, 4095, 12) if highest <= 4095 else Units(0, max(65535, highest))


class Examined(NamedTuple):
    """RGB, or one channel."""

    units: Units
    compression: Compression | None
    finding: Finding


def examine(site: Site, planes: Array, quality: int | None, shape: tuple[int, ...]) -> Examined:
    """From (C, H, W) planes of that `shape`, or from their `tile_lines`."""
    units = _units(site.xp, planes)
    tiles = sample_tiles(site.xp, planes, shape)
    compression = detect(units.scale.forward(Site(HOST), tiles), units.precision, quality)
    origin: Origin = "pixels" if quality is None else "given"
    return Examined(units, compression, Finding.of(origin, compression))


def deblock_channels(
    deblocker: Deblocker, examined: Examined, planes: Array, out: Array, progress: Progress | None
) -> None:
    (units, compression, finding), xp = examined, deblocker.backend.xp
    if compression is None or not deblocker.strength:
        out[...] = planes
        return
    channels = units.scale.forward(Site(deblocker.backend), planes)
    change = deblocking_change(
        deblocker, channels, compression, units.precision, finding.origin == "given", progress
    )
    for index, plane in enumerate(planes):
        before = plane.astype(xp.float64)
        values = before + change[index % len(change)] / units.scale.gain
        # Only a value that was beyond black or white may be so afterwards.
        low, high = xp.minimum(before, units.black), xp.maximum(before, units.white)
        store(xp, xp.clip(values, low, high), out[index])
