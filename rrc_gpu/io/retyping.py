"""A file's pages in another dtype. Values keep their units, and alpha keeps its opacity."""

from collections import Counter
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..backends.values import store
from ..errors import ImageFileError
from .formats.npy import NpyFile
from .formats.png import PngFile
from .formats.shared.raw_arrays import ArrayFile
from .page_model import Frame, Layout, Page
from .source import ImageFile

_DEPTH_CHUNKS = (b"sBIT", b"bKGD", b"pCAL")
_WIDEST_DTYPE = {".png": "uint16", ".pgm": "uint16", ".ppm": "uint16", ".pnm": "uint16"}


def retyped_source(source: ImageFile, name: str | None) -> ImageFile:
    """The headers that `source` would have in that dtype, for a writer. It is not to be read."""
    if name is None:
        return source
    dtype, result = np.dtype(name), copy(source)
    result.layouts = Counter()
    for layout, count in source.layouts.items():
        if fault := _obstacle(source, layout, dtype):
            raise ImageFileError(source.path, f"--dtype {name} cannot hold {fault}")
        result.layouts[_retyped_layout(layout, dtype)] += count
    if isinstance(result, NpyFile):
        result.stored_dtype = dtype
    if isinstance(result, ArrayFile):
        return _retyped_arrays(result, dtype)
    if source.format in ("dicom", "exr", "zarr"):
        holds = source.format == "zarr" or (
            source.format == "exr" and name in ("float16", "float32")
        )
        result.lossless_suffix = source.lossless_suffix if holds else ".tif"
        return result
    if result.layouts == source.layouts:
        return result
    if isinstance(result, PngFile):
        result.kept_chunks = [c for c in result.kept_chunks if c.kind not in _DEPTH_CHUNKS]
    if result.format == "tiff" and "look-up table" in result.native_metadata:
        result.notes = [*result.notes, f"the look-up table does not fit {name}, and is left out"]
    suffix = source.lossless_suffix
    held = ("float32",) if suffix == ".pfm" else ("uint8", _WIDEST_DTYPE.get(suffix))
    if source.format not in ("tiff", "npy") and name not in held:
        suffix = ".png" if name == "uint16" and suffix in (".bmp", ".webp") else ".tif"
    result.lossless_suffix = suffix
    return result


def _retyped_arrays(result: ArrayFile, dtype: np.dtype) -> ArrayFile:
    result.chosen_dtype = dtype
    if dtype.name not in result.dtypes or (result.layout.samples > 1 and dtype != np.uint8):
        result.lossless_suffix = ".tif"
    if dtype.kind != "f" and any(array.coding.scale != 1 for array in result.arrays):
        note = f"--dtype {dtype} drops the file's scaling, and rounds its values to whole numbers"
        result.notes = [*result.notes, note]
    return result


def _obstacle(source: ImageFile, layout: Layout, dtype: np.dtype) -> str | None:
    if layout.dtype == dtype:
        return None
    if layout.colour in ("lab", "ycbcr"):
        return "Lab or YCbCr samples, whose meaning depends on their depth"
    if getattr(source, "is_ome", False) or (source.path / "OME" / "METADATA.ome.xml").exists():
        from .formats.tiff import ome  # tifffile is slow to import

        if dtype.name not in ome.PIXEL_TYPES:
            return f"an OME image, whose types are {', '.join(ome.PIXEL_TYPES)}"
    for value in layout.reserved or ():
        held = as_type(np.array([value], float), dtype)[0]
        if np.isinf(held) != np.isinf(value) if dtype.kind == "f" else held != value:
            return f"the value {value:g}, which marks its missing or transparent pixels"
    return None


def _retyped_layout(layout: Layout, dtype: np.dtype) -> Layout:
    return layout if layout.dtype == dtype else replace(layout, dtype=dtype, maximum=None)


def retyped_frames(frames: list[Frame], dtype: np.dtype) -> list[Frame]:
    if frames[0].page.layout.dtype == dtype:
        return frames
    pages = {page: _retyped_page(page, dtype) for page in {frame.page for frame in frames}}
    return [
        replace(f, pixels=pages[f.page].samples[..., f.part], page=pages[f.page]) for f in frames
    ]


def _retyped_page(page: Page, dtype: np.dtype) -> Page:
    old = page.layout
    layout, samples = _retyped_layout(old, dtype), as_type(page.samples, dtype)
    if old.alpha:
        opacity = page.samples[..., old.channels] / np.float64(old.peak or 1)
        samples[..., old.channels] = as_type(opacity * (layout.peak or 1), dtype)
    if old.reserved is not None:
        colour, mark = samples[..., : old.channels], np.array(old.reserved).astype(dtype)
        missing = old.is_reserved(page.samples[..., : old.channels])
        # A valid sample must not be rounded to the reserved value, which means that it is missing.
        if dtype.kind != "f":
            beside = np.where(mark < np.iinfo(dtype).max, mark + 1, mark - 1)
            np.copyto(colour, beside, where=layout.is_reserved(colour) & ~missing)
        np.copyto(colour, mark, where=missing)
    native = page.native.retyped(dtype) if hasattr(page.native, "retyped") else page.native
    return replace(page, samples=samples, layout=layout, native=native)


def as_type(values: np.ndarray, dtype: DTypeLike) -> np.ndarray:
    """Rounded and clipped, for an integer type."""
    if np.dtype(dtype).kind == "f" or np.can_cast(values.dtype, dtype):
        with np.errstate(over="ignore"):
            return values.astype(dtype)
    result = np.empty(values.shape, dtype)
    store(np, np.nan_to_num(values.astype(np.float64)), result)
    return result
