"""Deblocks decoded arrays: settles their axes and units, frame by frame."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, Backend
from ..backends.values import store
from ..planes.axes import as_frames, channel_groups
from ..restore.transforms import Site
from ..restore.transforms.scale import Scale
from .deblocker import Deblocker
from .decoded import deblocking_change
from .detection import detect
from .finding import Finding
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


def _pieces(frames: Array) -> list[tuple[Any, ...]]:
    """The index of each RGB frame, or of each channel where there are not three."""
    if not frames.size:
        return []
    joint = channel_groups(frames.shape[-3])
    return [(*index, part) for index in np.ndindex(*frames.shape[:-3]) for part in joint]


def _examine(
    backend: Backend, frame: Array, quality: int | None
) -> tuple[Units, Array, Compression | None, Finding]:
    units = _units(backend.xp, frame)
    channels = units.scale.forward(Site(backend), frame)
    compression = detect(sample_tiles(backend.xp, channels), units.precision, quality)
    finding = Finding.of("pixels" if quality is None else "given", compression)
    return units, channels, compression, finding


def examine_array(backend: Backend, array: Array, axis: int | None) -> list[Finding]:
    frames = as_frames(array, axis)
    return [_examine(backend, frames[piece], None)[-1] for piece in _pieces(frames)]


def deblock_array(
    deblocker: Deblocker,
    array: Array,
    axis: int | None,
    quality: int | None,
    progress: Progress | None,
) -> tuple[Array, list[Finding]]:
    xp = deblocker.backend.xp
    result = array.copy()
    frames, findings = as_frames(result, axis), []
    pieces = _pieces(frames)
    for number, piece in enumerate(pieces):
        frame = frames[piece]
        units, channels, compression, finding = _examine(deblocker.backend, frame, quality)
        findings.append(finding)
        if compression is None or not deblocker.strength:
            continue
        part = part_of(progress, number, len(pieces))
        change = deblocking_change(
            deblocker, channels, compression, units.precision, quality is not None, part
        )
        for index, plane in enumerate(frame):
            before = plane.astype(xp.float64)
            values = before + change[index % len(change)] / units.scale.gain
            # Only a value that was beyond black or white may be so afterwards.
            low, high = xp.minimum(before, units.black), xp.maximum(before, units.white)
            store(xp, xp.clip(values, low, high), plane)
    return result, findings
