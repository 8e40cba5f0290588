"""Writes a new OME-Zarr from the pages of any file, and a history line into any store."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from ...faults import FileFault
from ...page_model import Page
from ...source import ImageFile, Stack
from ...space import with_ome_axes
from ..shared.raw_arrays import shape_of

HISTORY = "rrc-gpu"
_CHUNK_SIDE = 1024
_TYPES = {"T": "time", "C": "channel"}


def page_axes(source: ImageFile) -> Stack:
    """With the samples of a page as the last."""
    shape_of(source)
    samples = source.layout.samples
    stack = with_ome_axes(source.stack, samples > 1)
    if samples > 1 and "C" in stack.axes:
        raise FileFault("channels that each have several samples")
    return Stack((*stack.shape, samples), stack.axes + "C") if samples > 1 else stack


def write_store(folder: Path, source: ImageFile, pages: Iterator[Page]) -> None:
    """Of version 0.4, which most viewers read, with one level."""
    stack, layout = page_axes(source), source.layout
    sizes = dict(zip(stack.axes, stack.shape, strict=True), Y=layout.height, X=layout.width)
    axes = [name for name in "TCZYX" if name in sizes]
    group = zarr.open_group(folder, mode="w", zarr_format=2)
    array = group.create_array(
        "0",
        shape=[sizes[name] for name in axes],
        chunks=tuple(min(sizes[name], _CHUNK_SIDE) if name in "YX" else 1 for name in axes),
        dtype=layout.dtype,
        chunk_key_encoding={"name": "v2", "separator": "/"},
        config={"write_empty_chunks": True},
    )
    planes = (plane for page in pages for plane in np.moveaxis(page.displayed(), -1, 0))
    for place, plane in zip(np.ndindex(stack.shape), planes, strict=True):
        array[tuple(place[stack.axes.index(name)] for name in axes[:-2])] = plane
    steps = source.voxel_size
    described = [
        {"name": name.lower(), "type": _TYPES.get(name, "space")}
        | ({"unit": "micrometer"} if name in steps else {})
        for name in axes
    ]
    scale = {"type": "scale", "scale": [steps.get(name, 1.0) for name in axes]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    image: dict[str, Any] = {"version": "0.4", "axes": described, "datasets": [level]}
    group.attrs["multiscales"] = [image]


def add_history(store: Path, line: str) -> None:
    """To the root's attributes, and to any consolidated copy of those."""
    places = {".zattrs": (), ".zmetadata": ("metadata", ".zattrs")}
    for name, keys in (
        {"zarr.json": ("attributes",)} if (store / "zarr.json").exists() else places
    ).items():
        path = store / name
        if path.exists() or not keys:
            attributes = whole = json.loads(path.read_bytes()) if path.exists() else {}
            for key in keys:
                attributes = attributes.setdefault(key, {})
            earlier: Any = attributes.get(HISTORY)
            attributes[HISTORY] = [*(earlier if isinstance(earlier, list) else ()), line]
            path.write_text(json.dumps(whole, indent=2), "utf-8")
