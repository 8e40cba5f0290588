"""A page is a picture as its file stores it. A frame is a part of it that is restored as one."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..backends.values import warn_of_clipping
from ..frozen import frozen, frozen_unique
from .metadata import Metadata

Colour = Literal["grey", "rgb", "cmyk", "channels", "lab", "ycbcr"]
_JOINT = ("rgb", "cmyk")


@frozen
class Layout:
    height: int
    width: int
    dtype: np.dtype
    colour: Colour
    channels: int
    """The samples that are restored."""
    extras: int = 0
    """The samples after those, which are passed on untouched."""
    alpha: Literal["straight", "premultiplied"] | None = None
    """What the first extra sample is."""
    maximum: int | None = None
    """The top stored level, if that is less than the dtype's. Under 255, pixels are `stretched`."""
    min_is_white: bool = False
    reserved: tuple[float, ...] | None = None
    """A colour that marks a pixel as missing: PNG's colour key, or GDAL's no-data value."""
    sliced: bool = False
    """Whether the channels are really slices of an array, which were stored as one page."""

    @property
    def samples(self) -> int:
        return self.channels + self.extras

    @property
    def frames(self) -> int:
        return 1 if self.colour in _JOINT else self.channels

    @property
    def peak(self) -> int | None:
        """The value of full intensity. Floats have none."""
        if self.dtype.kind == "f":
            return None
        return max(self.maximum, 255) if self.maximum else int(np.iinfo(self.dtype).max)

    @property
    def bits(self) -> int:
        """Per stored sample. A maximum that fills no whole number of bits counts as the dtype's."""
        if self.maximum and not self.maximum & (self.maximum + 1):
            return self.maximum.bit_length()
        return 8 * self.dtype.itemsize

    def is_reserved(self, colour: np.ndarray) -> np.ndarray:
        """Where (H, W, C) samples hold the `reserved` colour. It broadcasts against them."""
        if self.reserved is None:
            return np.zeros((1, 1, 1), bool)
        with np.errstate(over="ignore"):  # the tag's text is rounded as the samples were
            found = colour == np.array(self.reserved, self.dtype if self.peak is None else float)
        # In a photograph, one channel alone may well be at 0 or at the top.
        whole = self.colour in _JOINT and self.dtype.kind == "u"
        return found.all(-1, keepdims=True) if whole else found


def plain_layout(height: int, width: int, samples: int, maximum: int = 255) -> Layout:
    """Grey or RGB, with alpha if there is one sample more, in levels from 0 to `maximum`."""
    channels = 1 if samples < 3 else 3
    return Layout(
        height,
        width,
        np.dtype(np.uint8 if maximum < 256 else np.uint16),
        "grey" if channels == 1 else "rgb",
        channels,
        extras=samples - channels,
        alpha="straight" if samples > channels else None,
        maximum=None if maximum in (255, 65535) else maximum,
    )


def stretched(levels: np.ndarray, maximum: int | None) -> np.ndarray:
    """Depths under 8 bits are spread over 0–255, as every viewer does. Others are left alone."""
    if maximum is None or maximum >= 255:
        return levels
    return ((levels.astype(np.uint16) * 255 + maximum // 2) // maximum).astype(np.uint8)


def stored_levels(samples: np.ndarray, maximum: int | None) -> np.ndarray:
    """The inverse of `stretched`."""
    if maximum is None or maximum >= 255:
        return samples
    return ((samples.astype(np.uint16) * maximum + 127) // 255).astype(np.uint8)


def packed_rows(levels: np.ndarray, bits: int) -> np.ndarray:
    """Each row's samples end to end, high bit first, padded to a whole byte."""
    rows = []
    for row in levels:  # one at a time, since a bit takes a byte on the way
        big_endian = row.astype(row.dtype.newbyteorder(">"), order="C").reshape(-1, 1)
        rows.append(np.packbits(np.unpackbits(big_endian.view(np.uint8), axis=1)[:, -bits:]))
    return np.array(rows)


def codec_input(samples: np.ndarray) -> np.ndarray:
    """imagecodecs checks even the strides of axes of length 1, which a plain reshape renews."""
    return samples.ravel().reshape(samples.shape)


@frozen_unique
class Page:
    samples: np.ndarray
    """(H, W, S), in the machine's byte order."""
    layout: Layout
    metadata: Metadata
    native: Any = None
    """What only a writer of the same format can use."""
    milliseconds: float = 0.0
    """How long an animation shows it."""
    coverage: np.ndarray | None = None
    """A noisy (H, W) alpha that the samples are multiplied by. Their noise cancels its own over a
    background, so it is divided out while they are restored."""

    def __post_init__(self) -> None:
        claimed = (self.layout.height, self.layout.width, self.layout.samples)
        if self.samples.shape != claimed or self.samples.dtype != self.layout.dtype:
            raise ValueError("the pixels do not match the header")

    def hidden(self, part: slice) -> np.ndarray:
        """Where those samples are transparent or missing. It broadcasts against them."""
        layout = self.layout
        hidden = layout.is_reserved(self.samples[..., part])
        if layout.alpha:
            clear = self.samples[..., layout.channels, None] == 0
            if not clear.all():  # some programs leave an unused alpha at 0
                hidden = hidden | clear
        return hidden

    def displayed(self) -> np.ndarray:
        """The samples with black at zero and straight alpha, as most formats define them."""
        samples, layout = self.samples, self.layout
        if not layout.min_is_white and layout.alpha != "premultiplied":
            return samples
        samples = samples.copy()
        colour, peak = samples[..., : layout.channels], layout.peak or 1.0
        if layout.alpha == "premultiplied":
            alpha = samples[..., layout.channels, None]
            straight = colour * (peak / np.where(alpha > 0, alpha, peak).astype(np.float64))
            colour[...] = np.clip(np.rint(straight), 0, peak) if layout.peak else straight
        if layout.min_is_white:
            colour[...] = ~colour if layout.dtype.kind == "i" else peak - colour
        return samples


@frozen_unique
class Frame:
    pixels: np.ndarray
    """Grey (H, W), RGB (H, W, 3) or CMYK (H, W, 4; 0 is no ink). Never with alpha."""
    page: Page
    page_number: int
    part: int | slice
    """Where the pixels lie among the page's samples."""

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.pixels.ndim == 3 else None

    @property
    def colour(self) -> Colour:
        return self.page.layout.colour if self.pixels.ndim == 3 else "grey"

    @property
    def bilevel(self) -> bool:
        """One bit leaves no room for a restored value, so such a frame is passed on as it is."""
        return self.page.layout.maximum == 1

    @property
    def jpeg(self) -> bytes | None:
        """The JPEG stream that the frame was decoded from."""
        return getattr(self.page.native, "jpeg_stream", None)

    @property
    def _coverage(self) -> np.ndarray | None:
        coverage = self.page.coverage
        return coverage[..., None] if coverage is not None and self.channel_axis else coverage

    def displayed(self) -> np.ndarray:
        return replace(self.page, samples=_merged([self])).displayed()[..., self.part]

    def picture(self) -> np.ndarray:
        """The pixels, as a masked array if any are transparent or missing."""
        part = self.part if isinstance(self.part, slice) else slice(self.part, self.part + 1)
        hidden, pixels = self.page.hidden(part), self.pixels
        if (coverage := self._coverage) is not None:
            hidden = hidden | np.atleast_3d(coverage == 0)
            pixels = (pixels / np.where(coverage == 0, 1, coverage)).astype(pixels.dtype)
        if not hidden.any():
            return pixels
        mask = np.broadcast_to(hidden if self.channel_axis else hidden[..., 0], self.pixels.shape)
        return np.ma.MaskedArray(pixels, mask)

    def with_pixels(self, pixels: np.ndarray) -> "Frame":
        """The frame with its `picture` restored, within the values that are valid in its file."""
        before, layout = self.pixels, self.page.layout
        if (pixels.shape, pixels.dtype) != (before.shape, before.dtype):
            raise ValueError(
                f"pixels must be {before.dtype} {before.shape}, not {pixels.dtype} {pixels.shape}"
            )
        if (coverage := self._coverage) is not None:
            pixels = np.where(coverage == 0, before, pixels * coverage).astype(before.dtype)
        if layout.maximum and layout.peak:
            warn_of_clipping(pixels[before < layout.peak], 0, layout.peak)
            levels = stored_levels(np.minimum(pixels, layout.peak), layout.maximum)
            pixels = stretched(levels, layout.maximum)
        if layout.alpha == "premultiplied" and layout.peak:
            alpha = self.page.samples[..., layout.channels]
            alpha = alpha[..., None] if pixels.ndim == 3 else alpha
            if alpha.any():
                pixels = np.minimum(pixels, np.maximum(alpha, before))
        if layout.reserved is not None:
            # No pixel may stop being transparent or missing, and none may start.
            old, new = np.atleast_3d(before), np.atleast_3d(pixels)
            keep = layout.is_reserved(old) | layout.is_reserved(new)
            pixels = np.where(keep, old, new).reshape(before.shape)
        return replace(self, pixels=pixels)


def split_page(page: Page, number: int) -> Iterator[Frame]:
    layout = page.layout
    parts = [slice(0, layout.channels)] if layout.colour in _JOINT else range(layout.channels)
    for part in parts:
        yield Frame(page.samples[..., part], page, number, part)


def join_frames(frames: Iterable[Frame]) -> Iterator[Page]:
    """The inverse of `split_page`, over a whole file."""
    gathered = []
    for frame in frames:
        gathered.append(frame)
        if len(gathered) == frame.page.layout.frames:
            yield replace(frame.page, samples=_merged(gathered))
            gathered = []


def _merged(frames: list[Frame]) -> np.ndarray:
    original = frames[0].page.samples
    if frames[0].pixels.size == original.size:
        return frames[0].pixels.reshape(original.shape)
    samples = original.copy()
    for frame in frames:
        samples[..., frame.part] = frame.pixels
    return samples


def turned_upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """A view of (H, W, ...) pixels as an EXIF `orientation` says to show them."""
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    return np.flip(pixels, [(), (1,), (0, 1), (0,)][(orientation - 1) % 4])
