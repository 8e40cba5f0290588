"""What one TIFF directory holds, and how its stored samples become a page."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from ....frozen import frozen_unique
from ... import ifd, palettes
from ...faults import FileFault
from ...metadata import DESCRIPTIVE_TAGS, Metadata, dpi_of
from ...page_model import Colour, Layout, Page, stretched
from . import legacy, ome

DESCRIPTION, MICRO_MANAGER = 270, 51123
METADATA_TAGS = {"icc": 34675, "xmp": 700, "photoshop": 34377}
_GDAL_NO_DATA = 42113
_DEPTH_TAGS = (280, 281, 290, 291, 301, 336, 340, 341, 342, 532)  # ranges and response curves
_COLOURS: dict[int, tuple[Colour, int]] = {
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
    PHOTOMETRIC.CIELAB: ("lab", 3),
    PHOTOMETRIC.YCBCR: ("ycbcr", 3),
}
_ONE_SAMPLE = (
    PHOTOMETRIC.MINISWHITE,
    PHOTOMETRIC.MINISBLACK,
    PHOTOMETRIC.PALETTE,
    PHOTOMETRIC.MASK,
)

UNCOPIED_TAGS = frozenset(
    {
        # How the samples are stored, which the writer states afresh.
        *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 292, 293, 317, 320),
        *(322, 323, 324, 325, 330, 338, 339, 347, 530, 32997, 32998, 50674, *range(512, 522)),
        # Offsets into the old file: free space, MetaMorph's tables.
        *(288, 289, 400, 33628, 33629, 33630, 33631),
        # Without the index at the start of its own files, this makes readers report damage.
        MICRO_MANAGER,
        # Photoshop's layers, which it would show in place of the restored picture.
        37724,
    }
)


@frozen_unique
class Storage:
    """How a page was stored, so that the restored page is stored alike."""

    photometric: int
    extra_samples: tuple[int, ...]
    fields: tuple[ifd.Field, ...]
    compressed: bool = True
    planar: bool = False
    tile: tuple[int, int] | None = None
    colour_map: np.ndarray | None = None
    subfile_type: int = 0
    companions: tuple["Companion", ...] = ()

    def retyped(self, dtype: np.dtype) -> "Storage":
        """Without what was true only of the old dtype."""
        fields = tuple(
            f._replace(data=ome.retyped(f.data, dtype.name)) if describes_layout(f) else f
            for f in self.fields
            if f.code not in _DEPTH_TAGS
        )
        companions = tuple(
            replace(
                c,
                layout=replace(c.layout, dtype=dtype, maximum=None),
                storage=c.storage.retyped(dtype),
            )
            if c.samples is None
            else c
            for c in self.companions
        )
        indexed = self.photometric == PHOTOMETRIC.PALETTE
        photometric = PHOTOMETRIC.MINISBLACK if indexed else self.photometric
        return replace(
            self, photometric=photometric, fields=fields, colour_map=None, companions=companions
        )


@frozen_unique
class Companion:
    """A pyramid level, thumbnail or mask that comes with a page."""

    layout: Layout
    storage: Storage
    nested: bool
    """Whether it is a SubIFD, rather than the next directory."""
    samples: np.ndarray | None
    """None where it shows the page itself, and so is made anew from the restored page."""


class Directory:
    def __init__(self, page: tifffile.TiffPage, indices_are_data: bool) -> None:
        """With `indices_are_data`, any palette is only a way to display the stored values."""
        self.page = page
        self._table: np.ndarray | None = None
        self.is_legacy = legacy.is_legacy(page)
        self._photometric = _photometric(page, self.is_legacy)
        self.layout = self._stored_layout()
        if self._photometric == PHOTOMETRIC.PALETTE:
            self._read_palette(indices_are_data)

    @property
    def has_look_up_table(self) -> bool:
        return self._photometric == PHOTOMETRIC.PALETTE

    def _stored_layout(self) -> Layout:
        page, photometric = self.page, self._photometric
        colour, channels = _COLOURS.get(photometric, ("grey", 1))
        if page.dtype is None or page.dtype.kind not in "buif":
            raise FileFault(
                f"its {page.bitspersample}-bit samples are not of a supported real type"
            )
        if page.samplesperpixel < channels:
            raise FileFault(
                f"{colour.upper()} with {page.samplesperpixel} samples is not supported"
            )
        count = page.samplesperpixel - channels
        # Old writers add alpha to RGB and do not say so.
        unstated = (
            EXTRASAMPLE.UNASSALPHA if colour == "rgb" and count == 1 else EXTRASAMPLE.UNSPECIFIED
        )
        self._extra_samples = (*map(int, page.extrasamples), *[unstated] * count)[:count]
        extras = list(self._extra_samples)
        while colour in ("grey", "channels") and extras[:1] == [EXTRASAMPLE.UNSPECIFIED]:
            colour, channels, extras = "channels", channels + 1, extras[1:]  # multispectral bands
        alphas: dict[int, Any] = {
            EXTRASAMPLE.ASSOCALPHA: "premultiplied",
            EXTRASAMPLE.UNASSALPHA: "straight",
        }
        dtype = np.dtype(np.uint8) if page.dtype.kind == "b" else page.dtype.newbyteorder("=")
        bits = page.bitspersample
        narrow = dtype.kind == "u" and isinstance(bits, int) and bits < 8 * dtype.itemsize
        reserved = None
        with suppress(TypeError, ValueError):
            reserved = (float(page.tags.valueof(_GDAL_NO_DATA)),)
        return Layout(
            int(page.imagelength),
            int(page.imagewidth),
            dtype,
            colour,
            channels,
            extras=len(extras),
            alpha=alphas.get(extras[0]) if extras else None,
            maximum=2**bits - 1 if narrow else None,
            min_is_white=photometric == PHOTOMETRIC.MINISWHITE,
            reserved=None if reserved is None or np.isnan(reserved[0]) else reserved,
        )

    def _read_palette(self, indices_are_data: bool) -> None:
        stored, layout = self.page.colormap, self.layout
        if stored is None or stored.ndim != 2 or layout.dtype.kind != "u":
            self._photometric = PHOTOMETRIC.MINISBLACK
            return
        colours = stored.T.astype(np.uint16)
        if colours.max() < 256:  # old writers store 8-bit values
            colours *= 257
        if (
            layout.samples == 1
            and layout.maximum is None
            and (indices_are_data or palettes.is_gradient(colours))
        ):
            return
        if layout.colour != "grey":
            raise FileFault("a palette with several channels is not supported")
        profiled = METADATA_TAGS["icc"] in self.page.tags
        expanded, self._table = palettes.expansion(
            layout.height, layout.width, (colours >> 8).astype(np.uint8), profiled
        )
        self.layout = replace(expanded, extras=layout.extras, alpha=layout.alpha)
        self._photometric = PHOTOMETRIC.RGB if expanded.colour == "rgb" else PHOTOMETRIC.MINISBLACK

    def storage(self, fields: tuple[ifd.Field, ...]) -> Storage:
        page = self.page
        if self._photometric != page.photometric:  # what described YCbCr or indices is now untrue
            fields = tuple(f for f in fields if f.code not in (280, 281, 529, 531, 532))
        tile = (page.tilelength, page.tilewidth)
        return Storage(
            self._photometric,
            self._extra_samples,
            fields,
            compressed=page.compression != COMPRESSION.NONE,
            planar=page.planarconfig == tifffile.PLANARCONFIG.SEPARATE and page.samplesperpixel > 1,
            tile=tile if all(side and side % 16 == 0 for side in tile) else None,
            colour_map=page.colormap if self.has_look_up_table else None,
            subfile_type=int(page.subfiletype) & 7,
        )

    def samples(self, stored: np.ndarray | None = None) -> np.ndarray:
        """Decodes the directory's own samples, unless others of the same shape are given."""
        if self.is_legacy:
            stored = legacy.decode(self.page)
        elif stored is None:
            stored = self.page.asarray(maxworkers=1)
        planes, _, height, width, interleaved = self.page.shaped
        by_pixel = np.moveaxis(stored.reshape(planes, height, width, interleaved), 0, 2)
        samples: np.ndarray = by_pixel.reshape(height, width, -1)
        if self._table is not None:
            colours = self._table[samples[..., 0].astype(np.uint16, copy=False)]
            return np.dstack([colours, samples[..., 1:].astype(np.uint8)])
        samples = stretched(samples.astype(self.layout.dtype, copy=False), self.layout.maximum)
        return flip_chroma_sign(samples) if self.layout.colour == "lab" else samples

    def as_page(self, samples: np.ndarray, storage: Storage, order: ifd.ByteOrder) -> Page:
        return Page(samples, self.layout, metadata_of(order, storage.fields), storage)


def flip_chroma_sign(samples: np.ndarray) -> np.ndarray:
    """Lab's a and b are signed, in unsigned samples. With the top bit flipped, -1 lies beside 0."""
    if samples.dtype.kind != "u":
        return samples
    flipped = samples.copy()
    flipped[..., 1:3] ^= 1 << (8 * samples.itemsize - 1)
    return flipped


def describes_layout(field: ifd.Field) -> bool:
    """Whether this is the description in which ImageJ, OME or tifffile lay out their stacks."""
    return field.code == DESCRIPTION and (
        field.data.startswith((b"ImageJ=", b'{"shape"')) or b"OME>" in field.data[-32:]
    )


def metadata_of(order: ifd.ByteOrder, fields: tuple[ifd.Field, ...]) -> Metadata:
    described = {
        f.code: f for f in fields if f.code in DESCRIPTIVE_TAGS and not describes_layout(f)
    }
    data = {field.code: field.data for field in fields}
    return Metadata(
        exif=ifd.encode_exif(order, described.values()) if described.keys() - {305} else b"",
        dpi=dpi_of(order, fields),
        **{name: data.get(code, b"") for name, code in METADATA_TAGS.items()},
    )


def _name(value: int) -> object:
    return getattr(value, "name", value)


def _photometric(page: tifffile.TiffPage, is_legacy: bool) -> int:
    """As the samples are once they are decoded."""
    photometric = int(page.photometric)
    if page.imagedepth > 1:
        raise FileFault("volumetric tiles (ImageDepth) are not supported")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise FileFault(f"TIFF compression {_name(page.compression)} is not supported")
    planar = page.planarconfig == tifffile.PLANARCONFIG.SEPARATE and page.samplesperpixel > 1
    is_jpeg = page.compression == COMPRESSION.JPEG
    if planar and is_jpeg and photometric not in _ONE_SAMPLE:
        raise FileFault("JPEG compression in separate colour planes is not supported")
    if 262 not in page.tags:
        return PHOTOMETRIC.RGB if page.samplesperpixel in (3, 4) else PHOTOMETRIC.MINISBLACK
    if photometric == PHOTOMETRIC.YCBCR and (is_jpeg or is_legacy):
        return PHOTOMETRIC.RGB
    if photometric not in _COLOURS and photometric not in _ONE_SAMPLE:
        raise FileFault(f"the TIFF colour model {_name(page.photometric)} is not supported")
    return photometric
