"""How a DICOM frame's stored words stand for the values that are restored, and back."""

from functools import cached_property

import numpy as np
import pydicom
from pydicom.pixels import apply_color_lut

from ....backends.values import warn_of_clipping
from ...faults import FileFault
from ...page_model import Layout
from .headers import frame_value

_GREY, _PALETTE = ("MONOCHROME1", "MONOCHROME2"), "PALETTE COLOR"
_COLOUR = ("RGB", "YBR_FULL", "YBR_FULL_422", "YBR_RCT", "YBR_ICT")


class Values:
    """Words hold levels in some bits. Values are rescaled levels, or a palette's colours."""

    def __init__(self, dataset: pydicom.Dataset) -> None:
        self._dataset, kind = dataset, dataset.PhotometricInterpretation
        allocated, bits = dataset.BitsAllocated, dataset.BitsStored
        samples = 3 if kind in _COLOUR else 1
        if kind not in (*_GREY, _PALETTE, *_COLOUR) or dataset.SamplesPerPixel != samples:
            raise FileFault("its colour space is not read: convert it to RGB first, with gdcmconv")
        if allocated not in (8, 16, 32) or not 1 < bits <= allocated:
            raise FileFault("its pixels are bilevel or packed, which is not read")
        is_signed, is_packed = (
            dataset.PixelRepresentation == 1,
            dataset.file_meta.TransferSyntaxUID.is_compressed,
        )
        self._shift = (
            0 if is_packed else min(max(dataset.get("HighBit", 0) + 1 - bits, 0), allocated - bits)
        )
        self._mask, self.lowest = 2**bits - 1, -(2 ** (bits - 1)) * is_signed
        self.highest = self.lowest + self._mask
        self._padding = sorted(
            (value - self.lowest) % 2**allocated + self.lowest  # it may be stored as unsigned
            for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")
            if isinstance(value := dataset.get(keyword), int) and kind in _GREY
        )
        self._is_palette = kind == _PALETTE
        self._is_rescaled = kind in _GREY and self._rescale_tag(0, "RescaleSlope") is not None
        dtype = np.dtype(f"{'i' if is_signed else 'u'}{allocated // 8}")
        if self._is_rescaled or self._padding:
            dtype = np.dtype(np.float32 if bits <= 16 else np.float64)
        elif self._is_palette:
            dtype = self._palette.dtype
        grey = kind in _GREY
        self.layout = Layout(
            dataset.Rows, dataset.Columns, dtype, "grey" if grey else "rgb", 1 if grey else 3
        )
        self.white = None if self._is_palette else self._mask * abs(self._rescale(0)[0])

    def levels(self, words: np.ndarray) -> np.ndarray:
        own = (words >> self._shift & self._mask).astype(np.int64)
        return np.where(own > self.highest, own - self._mask - 1, own)

    def decode(self, words: np.ndarray, frame: int) -> np.ndarray:
        levels = self.levels(words)
        if self._is_palette:
            return self._palette[levels[..., 0] - self.lowest]
        if self.layout.dtype.kind != "f":
            return levels.astype(self.layout.dtype)
        slope, intercept = self._rescale(frame)
        values = np.where(self._is_padding(levels), np.nan, levels * slope + intercept)
        return values.astype(self.layout.dtype)

    def headroom(self, values: np.ndarray, frame: int) -> float:
        """The factor on the slope that holds them. PET's is chosen to fit each slice's peak."""
        if not self._is_rescaled or self._dataset.get("Modality") != "PT":
            return 1.0
        slope, intercept = self._rescale(frame)
        peak = ((np.nan_to_num(values).astype(float) - intercept) / slope).max()
        return max(float(peak) / (self.highest - 1), 1.0) if peak > self.highest + 0.5 else 1.0

    def encode(
        self, values: np.ndarray, words: np.ndarray, frame: int, headroom: float = 1.0
    ) -> np.ndarray:
        """The `words` with these values. Those that did not change stay as they were."""
        old, before = self.levels(words), self.decode(words, frame)
        if self._is_palette:
            from scipy.spatial import KDTree

            levels, changed = old.copy(), (values != before).any(axis=-1)
            colours, indices = np.unique(self._palette, axis=0, return_index=True)
            levels[changed, 0] = indices[KDTree(colours).query(values[changed])[1]] + self.lowest
        else:
            slope, intercept = self._rescale(frame)
            levels = np.rint((np.nan_to_num(values).astype(float) - intercept) / (slope * headroom))
            warn_of_clipping(
                levels[(old < self.highest) & ~np.isnan(values)], self.lowest, self.highest
            )
            levels = levels.clip(self.lowest, self.highest).astype(np.int64)
            # No pixel may stop being padding, and none may start.
            stays = (
                ((values == before) & (headroom == 1))
                | self._is_padding(old)
                | self._is_padding(levels)
            )
            levels = np.where(stays, old, levels)
        if not self._has_overlay_bits:
            return (levels << self._shift).astype(words.dtype)
        spare = words & ~words.dtype.type(self._mask << self._shift)
        return ((levels & self._mask) << self._shift).astype(words.dtype) | spare

    @cached_property
    def _has_overlay_bits(self) -> bool:
        """Old files keep overlays in the bits that hold no value."""
        tags = (self._dataset.get((group, 0x0100)) for group in range(0x6000, 0x6020, 2))
        return any(tag is not None and tag.value != 1 for tag in tags)

    @cached_property
    def _palette(self) -> np.ndarray:
        if self._mask > 0xFFFF:
            raise FileFault("the DICOM file is damaged (its palette is too long)")
        dtype = np.int16 if self.lowest else np.uint16
        colours = apply_color_lut(
            np.arange(self.lowest, self.highest + 1, dtype=dtype), self._dataset
        )
        return colours[:, :3].astype(colours.dtype.newbyteorder("="))

    def _is_padding(self, levels: np.ndarray) -> np.ndarray:
        if not self._padding:
            return np.zeros(levels.shape, bool)
        return (self._padding[0] <= levels) & (levels <= self._padding[-1])

    def _rescale_tag(self, frame: int, keyword: str) -> float | None:
        return frame_value(self._dataset, frame, "PixelValueTransformationSequence", keyword)

    def _rescale(self, frame: int) -> tuple[float, float]:
        if not self._is_rescaled:
            return 1.0, 0.0
        slope = float(self._rescale_tag(frame, "RescaleSlope") or 1)
        intercept = float(self._rescale_tag(frame, "RescaleIntercept") or 0)
        if not (1e-30 < abs(slope) < 1e30 and abs(intercept) < 1e30):
            raise FileFault("the DICOM file is damaged (its rescaling is out of range)")
        return slope, intercept
