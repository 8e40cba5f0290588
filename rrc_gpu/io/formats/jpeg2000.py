"""JPEG 2000, boxed or bare. OpenJPEG sees only the codestream, so it applies no ICC profile."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Jpeg2KImagePlugin

from ..faults import TRUNCATED, FileFault
from ..metadata import INCHES_PER_METRE, checked_dpi
from ..page_model import Colour, Layout, Page, stretched
from .shared.iso_boxes import boxes, content
from .shared.read_only import PictureFile

_START, _END = b"\xff\x4f\xff\x51", b"\xff\xd9"
_CMYK, _SRGB, _GREY, _SYCC = 12, 16, 17, 18
_COLOURS: dict[int, Colour] = {1: "grey", 3: "rgb"}
_EXIF = b"JpgTiffExif->JP2"
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_SIGNED = 0x80


class Jpeg2000File(PictureFile):
    format = "jpeg2000"

    def _read_headers(self) -> None:
        self._data = data = self._file.read()
        found = [(b"jp2c", memoryview(data))] if data.startswith(_START) else list(boxes(data))
        streams = [box for kind, box in found if kind == b"jp2c"]
        if not streams or _END not in bytes(streams[0][-16:]):
            raise FileFault(TRUNCATED)
        if len(streams) > 1:
            self.notes.append(f"only the first of its {len(streams)} images is read")
        self._stream, header = streams[0], dict(found).get(b"jp2h", memoryview(b""))
        method, colour = bytes(content(header, b"colr")[:1]), content(header, b"colr")[3:]
        self._space = int.from_bytes(colour[:4]) if method == b"\1" else None
        if self._space not in (None, 0, _CMYK, _SRGB, _GREY, _SYCC):
            raise FileFault(f"JPEG 2000's colour space {self._space} is not supported")
        named = {bytes(box[:16]): bytes(box[16:]) for kind, box in found if kind == b"uuid"}
        icc = bytes(colour) if method in (b"\2", b"\3") else b""
        self._set_metadata(icc, named.get(_EXIF), named.get(_XMP), None)
        self.metadata = replace(self.metadata, dpi=_dpi(header) or self.metadata.dpi)
        if _GEOTIFF in named or b"asoc" in dict(found):
            self.native_metadata = ["georeferencing"]
        self._set_pages(self._read_layout(header))

    def _read_layout(self, header: memoryview) -> Layout:
        right, bottom, left, top, count = struct.unpack_from(">4I16xH", self._stream, 8)
        components = bytes(self._stream[42 : 42 + 3 * count])
        depths = set(components[::3])
        self._is_subsampled = set(components[1::3] + components[2::3]) != {1}
        self._palette = None
        if palette := content(header, b"pclr"):
            entries, count = struct.unpack_from(">HB", palette)
            depths = set(palette[3 : 3 + count])
            stored = ">u2" if max(depths) > 7 else "u1"
            self._palette = np.frombuffer(palette[3 + count :], stored).reshape(entries, count)
        if len(depths) != 1:
            raise FileFault("JPEG 2000 whose channels differ in depth is not supported")
        is_signed, bits = max(depths) & _SIGNED, max(depths) % _SIGNED + 1
        size = 1 if bits <= 8 else 2 if bits <= 16 else 4
        maximum = None if is_signed or bits == 8 * size else 2**bits - 1
        # Each entry gives a channel, its role (0 for colour) and which colour that is.
        roles = sorted(struct.iter_unpack(">3H", content(header, b"cdef")[2:]), key=lambda r: r[1:])
        self._order = [channel for channel, *_ in roles] if len(roles) == count else None
        is_cmyk = self._space == _CMYK or self.metadata.icc[16:20] == b"CMYK"
        channels = count - (count in (2, 4) and not is_cmyk)
        if self._order:
            channels = sum(role == 0 for _, role, _ in roles) or count
        layout = Layout(
            bottom - top,
            right - left,
            np.dtype(f"{'i' if is_signed else 'u'}{size}"),
            "cmyk" if is_cmyk and channels == 4 else _COLOURS.get(channels, "channels"),
            channels,
            extras=count - channels,
            alpha="straight" if count != channels else None,
            maximum=maximum,
        )
        is_premultiplied = layout.alpha and any(role == 2 for _, role, _ in roles)
        return replace(layout, alpha="premultiplied") if is_premultiplied else layout

    def _pages(self) -> Iterator[Page]:
        layout = self.layout
        if self._is_subsampled and layout.bits == 8:  # Pillow knows more ratios, but only 8 bits
            samples = np.asarray(Jpeg2KImagePlugin.Jpeg2KImageFile(io.BytesIO(self._data)))
        elif self._space == _SYCC:
            samples = imagecodecs.jpeg2k_decode(self._data, planar=False)
        else:
            samples = imagecodecs.jpeg2k_decode(bytes(self._stream), planar=False)
            if self._palette is not None:
                samples = self._palette.astype(layout.dtype)[samples]
            if self._order:
                samples = np.atleast_3d(samples).take(self._order, axis=-1)
        yield Page(stretched(np.atleast_3d(samples), layout.maximum), layout, self.metadata)


def _dpi(header: memoryview) -> tuple[float, float] | None:
    box = content(header, b"res ", b"resc") or content(header, b"res ", b"resd")
    if len(box) != 10:
        return None
    down, per_down, across, per_across, down_power, across_power = struct.unpack(">4H2b", box)
    return checked_dpi(
        across / (per_across or np.inf) * 10.0**across_power / INCHES_PER_METRE,
        down / (per_down or np.inf) * 10.0**down_power / INCHES_PER_METRE,
    )


READER = Jpeg2000File
