"""Compares two image files, whose depths may differ."""

from pathlib import Path

import numpy as np

from ..backends.quantiles import signal_range
from ..errors import ImageFileError
from ..io.page_model import Frame, turned_upright
from ..io.reading import open_image
from .metrics import Comparison

_UNIT_RANGE = (-0.5, 1.5)  # leaves room for unclipped noise
_COLOURS = {1: "grey", 3: "RGB", 4: "CMYK"}
Peaks = tuple[float, float]  # the value of white in each of two files


def planes_of(frame: Frame) -> np.ndarray:
    """Upright (C, H, W) pixels in which larger is brighter, or for CMYK more ink."""
    pixels = turned_upright(frame.displayed(), frame.page.metadata.orientation)
    return pixels[None] if frame.channel_axis is None else np.moveaxis(pixels, -1, 0)


def find_peaks(first: Path, second: Path, max_pixels: int | None = None) -> Peaks:
    """Integers have their depth's peak. Floats have 1 if they keep to 0–1, else the other's."""
    one, other = (_own_peak(path, max_pixels) for path in (first, second))
    if (one is None and other in (None, 1)) or (other is None and one == 1):
        path = first if one is None else second
        raise ImageFileError(
            path, "its floats are not on a 0–1 scale: give white's value as --peak"
        )
    return one or other or 1, other or one or 1


def _own_peak(path: Path, max_pixels: int | None) -> float | None:
    with open_image(path, max_pixels=max_pixels) as image:
        if image.white:
            return image.white
        for frame in image.frames():
            if (peak := frame.page.layout.peak) is not None:
                return float(peak)
            low, high = signal_range(planes_of(frame))
            if low < _UNIT_RANGE[0] or high > _UNIT_RANGE[1]:
                return None
    return 1.0


def matching_planes(frame: Frame, path: Path, other: np.ndarray, gain: float) -> np.ndarray:
    """The planes of `frame`, times `gain`. It is from `path`, and needs the shape of `other`."""
    planes = planes_of(frame)
    if planes.shape != other.shape:
        cause = f"is {describe(planes)}, but the other image is {describe(other)}"
        raise ImageFileError(path, cause)
    return planes if gain == 1 else planes * np.float64(gain)


def describe(planes: np.ndarray) -> str:
    channels, height, width = planes.shape
    return f"{width}×{height} {_COLOURS[channels]}"


def compare_files(
    first: Path, second: Path, peaks: Peaks, max_pixels: int | None = None
) -> Comparison:
    """PSNR and SSIM over all frames, which are read one at a time. Alpha is left out."""
    comparison = Comparison(peaks[0])
    with (
        open_image(first, max_pixels=max_pixels) as one,
        open_image(second, max_pixels=max_pixels) as other,
    ):
        if one.frame_count != other.frame_count:
            cause = f"has {other.frame_count} frames, but the other file has {one.frame_count}"
            raise ImageFileError(second, cause)
        for frame, partner in zip(one.frames(), other.frames(), strict=True):
            planes = planes_of(frame)
            others = matching_planes(partner, second, planes, peaks[0] / peaks[1])
            comparison.add_error(planes, others)
            comparison.add_similarity(planes, others)
    if not comparison.samples:
        raise ImageFileError(second, "has no finite pixel in common with the other file")
    return comparison
