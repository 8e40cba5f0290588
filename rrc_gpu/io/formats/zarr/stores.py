"""The images in a Zarr store, with the axes and levels that its metadata gives them."""

import base64
import json
import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.storage import LocalStore

from ...faults import FileFault, NoPictureFault, check_size
from ...sniffing import is_array_store
from ...space import VoxelSize, voxel_size

_BY_TYPE = {"time": "T", "channel": "C"}
_BY_NAME = {"t": "T", "time": "T", "z": "Z", "y": "Y", "x": "X"} | dict.fromkeys(
    ("c", "channel", "band"), "C"
)
_MOST_CHANNELS = 4


class Level(NamedTuple):
    path: str
    """In the store."""
    shape: tuple[int, ...]
    unit: tuple[int, ...]
    """The shape of what one file holds: a chunk, or a shard of them."""
    scale: tuple[float, ...] | None = None
    translation: tuple[float, ...] | None = None
    is_nearest: bool = False
    """Whether it picks pixels of a finer level, and does not average them."""
    missing: tuple[float, ...] = ()
    """The values that mark a pixel as missing."""


class Image(NamedTuple):
    levels: tuple[Level, ...]
    """Finest first."""
    axes: str
    """Named as in tifffile. The channels of an "S" axis are a picture's samples, as RGB is."""
    dtype: str
    voxel_size: VoxelSize
    is_repeat: bool = False
    """Whether an earlier image has the same finest level."""


def open_array(store: Path | LocalStore, path: str, mode: Any = "r") -> Any:
    # It would warn of the versions that it reads, and of files that are not its own.
    warnings.filterwarnings("ignore", category=zarr.errors.ZarrUserWarning)
    array = zarr.open_array(store, path=path, mode=mode)
    if isinstance(store, Path) and is_nested_unstated(store / path):
        metadata = replace(array.metadata, dimension_separator="/")  # type: ignore[arg-type]
        return zarr.Array(zarr.AsyncArray(metadata, array.store_path))
    return array


def is_nested_unstated(folder: Path) -> bool:
    """OME-Zarr 0.2 keeps its chunks in folders, and came before a way to say so."""
    stated = _metadata(folder, ".zarray")
    if not stated or stated.get("dimension_separator"):
        return False
    first = next((entry for entry in folder.iterdir() if entry.name[0].isdigit()), None)
    return first is not None and first.is_dir()


def images_of(store: Path, max_pixels: int | None) -> list[Image]:
    if is_array_store(store):
        array = _checked(store, "", max_pixels)
        level = Level("", array.shape, array.shards or array.chunks, missing=_missing_marks(array))
        return [_image(array, [level], _plain_axes(array), {}, max_pixels)]
    images = list(_multiscales(store, "", max_pixels))
    if not images and "image-label" in _attributes(store):
        raise NoPictureFault("labels")
    if not images:
        raise FileFault("it is a Zarr group with no OME image: name one of the arrays in it")
    return images


def is_one_image(store: Path) -> bool:
    """An array or an OME data set, and not a group of anything."""
    marks = {"multiscales", "plate", "well", "bioformats2raw.layout", "rrc-gpu"}
    return is_array_store(store) or bool(marks & _attributes(store).keys())


def _metadata(folder: Path, name: str) -> dict[str, Any]:
    return json.loads((folder / name).read_bytes()) if (folder / name).is_file() else {}


def _attributes(folder: Path) -> dict[str, Any]:
    """OME's, which version 0.5 keeps under a key of their own."""
    found = _metadata(folder, "zarr.json").get("attributes") or _metadata(folder, ".zattrs")
    return found.get("ome", found)


def _multiscales(store: Path, group: str, max_pixels: int | None) -> Iterator[Image]:
    """In the group, or else in those below it, such as a plate's wells."""
    attributes = _attributes(store / group)
    if "image-label" in attributes or "labels" in attributes or is_array_store(store / group):
        return
    if "multiscales" not in attributes:
        for child in sorted((store / group).iterdir()):
            if child.is_dir() and child.name != "labels" and not child.name.startswith("."):
                yield from _multiscales(store, child.relative_to(store).as_posix(), max_pixels)
    finest = set[str]()
    for entry in attributes.get("multiscales", ()):
        arrays, levels = [], list[Level]()
        method = f"{entry.get('type')} {entry.get('metadata')}".lower()
        is_nearest = bool(re.search(r"nearest|stride|subsampl|'order': 0", method))
        for dataset in entry["datasets"]:
            path = "/".join(part for part in f"{group}/{dataset['path']}".split("/") if part)
            is_twice = path in [*(level.path for level in levels), *(finest if levels else ())]
            if {".", ".."} & set(path.split("/")) or "\\" in path or is_twice:
                raise FileFault("its metadata names an array twice, or one outside the image")
            if not is_array_store(store / path):
                raise FileFault(f"the store is damaged: its level {path!a} is missing")
            arrays.append(array := _checked(store, path, max_pixels))
            scale, shift = (
                _transformation(dataset, kind, array.ndim) for kind in ("scale", "translation")
            )
            levels.append(
                Level(path, array.shape, array.shards or array.chunks, scale, shift, is_nearest)
            )
        if len({(array.ndim, array.dtype.name) for array in arrays}) != 1:
            raise FileFault("the store is damaged: its levels differ in their axes or type")
        axes = "".join(map(_axis, entry["axes"])) if "axes" in entry else "TCZYX"[-arrays[0].ndim :]
        image = _image(arrays[0], levels, axes, _voxel_size(entry, axes, levels[0]), max_pixels)
        yield image._replace(is_repeat=levels[0].path in finest)
        finest.add(levels[0].path)


def _transformation(owner: dict[str, Any], kind: str, axes: int) -> tuple[float, ...] | None:
    steps = owner.get("coordinateTransformations") or ()
    values = next((step.get(kind) for step in steps if step["type"] == kind), None)
    return tuple(map(float, values)) if values and len(values) == axes else None


def _voxel_size(entry: dict[str, Any], axes: str, finest: Level) -> VoxelSize:
    shared = _transformation(entry, "scale", len(axes)) or [1] * len(axes)
    described = zip(axes, finest.scale or (), shared, entry.get("axes", ()), strict=False)
    return voxel_size(
        **{
            name: (step * factor, axis.get("unit"))
            for name, step, factor, axis in described
            if name in "ZYX" and isinstance(axis, dict)
        }
    )


def _missing_marks(array: Any) -> tuple[float, ...]:
    """As xarray reads them. It keeps the mark of version 2 as the fill value."""
    marks = [array.attrs.get("_FillValue"), *np.ravel(array.attrs.get("missing_value")).tolist()]
    if isinstance(marks[0], str):
        with suppress(ValueError, struct.error):
            (marks[0],) = struct.unpack("<d", base64.b64decode(marks[0]))
    if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs:
        marks.append(None if array.metadata.fill_value is None else array.fill_value.item())
    return tuple(dict.fromkeys(m for m in marks if isinstance(m, int | float) and m == m))


def _checked(store: Path, path: str, max_pixels: int | None) -> Any:
    described = _metadata(store / path, ".zarray") | _metadata(store / path, "zarr.json")
    if "pickle" in json.dumps([described.get(key) for key in ("compressor", "filters", "codecs")]):
        raise FileFault("it holds pickled Python objects, which are never loaded")
    array = open_array(store, path)
    if array.dtype.kind == "b":
        raise NoPictureFault("a mask")
    if array.dtype.kind not in "uif":
        raise FileFault(f"it holds {array.dtype.name} values, not real numbers")
    if array.ndim < 2:
        raise FileFault(f"an image needs two axes or more, but the shape is {array.shape}")
    *outer, height, width = array.shards or array.chunks
    check_size(height * math.prod(outer), width, max_pixels)
    return array


def _axis(axis: Any) -> str:
    name, kind = (axis, None) if isinstance(axis, str) else (axis.get("name"), axis.get("type"))
    return _BY_TYPE.get(str(kind)) or _BY_NAME.get(str(name).lower(), "Q")


def _plain_axes(array: Any) -> str:
    """From the names that xarray stores. Without them, as for a .npy file."""
    names = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = "".join(_axis(str(name)) for name in names) if names else "Q" * array.ndim
    is_short = array.shape[-1] <= _MOST_CHANNELS
    if array.ndim > 2 and (axes[-1] == "C" or (axes[-1] == "Q" and is_short)):
        return axes[:-1] + "S"
    return axes


def _image(
    array: Any, levels: list[Level], axes: str, steps: VoxelSize, max_pixels: int | None
) -> Image:
    if len(axes) != array.ndim or min(min(level.shape) for level in levels) < 1:
        raise FileFault("the store is damaged: its axes do not fit its arrays, or these are empty")
    if axes.count("X") != 1 or axes.count("Y") != 1:  # the last two that may be space
        names = list(axes.replace("X", "Q").replace("Y", "Q"))
        space = [n for n, name in enumerate(names) if name in "QZ"][-2:]
        for axis, name in zip(space if len(space) == 2 else (-2, -1), "YX", strict=True):
            names[axis] = name
        axes = "".join(names)
    for level in levels:
        check_size(level.shape[axes.index("Y")], level.shape[axes.index("X")], max_pixels)
    return Image(tuple(levels), axes, array.dtype.name, steps)
