"""The table of formats. A new one is a row here, and a module with a `READER` and a `WRITER`.

Nothing heavy is imported until a file needs it, so the command line starts quickly.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import PurePath
from typing import Any, NamedTuple

PNM_SIGNATURE = rb"(?:\xef\xbb\xbf)?\s*P([1-6])(?=[\s#])"
HEAD_BYTES = 512
"""How much of a file's start the signatures see."""


class Format(NamedTuple):
    name: str
    """The name of its module or sub-package here, which is also its reader's `format`."""
    label: str
    suffixes: str
    """In lower case. They pick an output's format and find images in a folder."""
    signature: bytes
    """A pattern for the file's start. Inputs are read by their content."""
    writes: bool = True
    needs: str | None = None
    """The package from the `formats` extra that it requires."""
    keeps_stem: bool = False
    """Whether its output keeps the plain name when a file of another format has the same stem."""
    may_hold_data: bool = False
    """Whether a file may hold no picture. The module's `check_is_picture` then tells."""

    @property
    def is_installed(self) -> bool:
        return self.needs is None or find_spec(self.needs) is not None

    def load(self, part: str) -> Any:
        """What its module exports, such as `READER` or `WRITER`."""
        return getattr(import_module(f".{self.name}", __package__), part)


FORMATS = (
    Format("png", "PNG", ".png .apng", rb"\x89PNG\r\n\x1a\n", keeps_stem=True),
    Format("jpeg", "JPEG", ".jpg .jpeg .jpe .jfif .mpo", rb"\xff\xd8\xff", keeps_stem=True),
    # A DICOM file's preamble may pass for a TIFF's header.
    Format(
        "tiff",
        "TIFF",
        ".tif .tiff .btf .tf8",
        rb"(?!.{128}DICM)(II[*+]\0|MM\0[*+])",
        keeps_stem=True,
    ),
    Format("webp", "WebP", ".webp", rb"RIFF....WEBP", keeps_stem=True),
    Format("bmp", "BMP", ".bmp", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", keeps_stem=True),
    Format("pnm", "PNM", ".pbm .pgm .ppm .pnm", PNM_SIGNATURE, keeps_stem=True),
    Format("npy", "NPY", ".npy", rb"\x93NUMPY", keeps_stem=True),
    Format("gif", "GIF", ".gif", rb"GIF8[79]a", writes=False),
    Format("avif", "AVIF", ".avif .avifs", rb"....ftyp(.{4}){0,8}?avi[fs]", writes=False),
    Format(
        "heif",
        "HEIF",
        ".heic .heif .hif",
        rb"....ftyp(hei[cxms]|hev[cx]|mif1|msf1)",
        False,
        "pi_heif",
    ),
    Format(
        "jpeg2000",
        "JPEG 2000",
        ".jp2 .j2k .j2c .jpf .jpx",
        rb"\xff\x4f\xff\x51|....jP  ",
        writes=False,
    ),
    Format("jpegxl", "JPEG XL", ".jxl", rb"\xff\x0a|....JXL ", writes=False),
    Format("pfm", "PFM", ".pfm", rb"P[fF]\s"),
    Format("y4m", "Y4M", ".y4m", rb"YUV4MPEG2 "),
    Format(
        "fits",
        "FITS",
        ".fits .fit .fts .fits.gz .fits.fz",
        rb"SIMPLE  =",
        needs="astropy",
        may_hold_data=True,
    ),
    Format(
        "nifti",
        "NIfTI",
        ".nii .nii.gz",
        rb".{344}n\+1\0|....n\+2\0",
        needs="nibabel",
        may_hold_data=True,
    ),
    Format(
        "mrc", "MRC", ".mrc .mrcs .map .rec .mrc.gz .map.gz", rb".{208}MAP[ \0]", needs="mrcfile"
    ),
    # Old DICOM files have no preamble, and start with a tag.
    Format(
        "dicom",
        "DICOM",
        ".dcm .dicom .ima",
        rb"(.{128})?DICM|([\x02\x08]\0[\0-\x60]\0|\0\x08\0[\0-\x60])([A-Z]{2}|[^\0]\0\0\0)",
        needs="pydicom",
        may_hold_data=True,
    ),
    Format("exr", "OpenEXR", ".exr", rb"v/1\x01", needs="OpenEXR", may_hold_data=True),
    Format(
        "zarr", "Zarr", ".zarr .ome.zarr", rb"(?!)", needs="zarr", may_hold_data=True
    ),  # a folder
)
_BY_SUFFIX = {suffix: row for row in FORMATS for suffix in row.suffixes.split()}
WRITTEN_SUFFIXES = tuple(s for s, row in _BY_SUFFIX.items() if row.writes and s != ".mpo")


def suffix_of(name: str) -> str:
    """The known extension that a file's name ends in, such as ".nii.gz", in lower case, or ""."""
    lower = name.lower()
    return max((s for s in _BY_SUFFIX if lower.endswith(s) and lower != s), key=len, default="")


def format_named(name: str) -> Format | None:
    return _BY_SUFFIX.get(suffix_of(name))


def names_a_store(path: PurePath) -> bool:
    return suffix_of(path.name).endswith(".zarr")


def missing_extra(row: Format) -> str:
    return f"{row.label} needs the formats extra: in rrc-gpu's folder, run pip install '.[formats]'"
