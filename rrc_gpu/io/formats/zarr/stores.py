"""The images in a Zarr store, with the axes and levels that its metadata gives them."""

import json
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import zarr
from zarr.storage import LocalStore

from ...faults import FileFault, NoPictureFault, check_size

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
    scale: tuple[float, ...] | None


class Image(NamedTuple):
    levels: tuple[Level, ...]
    """Finest first."""
    axes: str
    """Named as in tifffile. The channels of an "S" axis are a picture's samples, as RGB is."""
    dtype: str


def open_array(store: Path | LocalStore, path: str, mode: Any = "r") -> Any:
    # It would warn of the versions that it reads, and of files that are not its own.
    warnings.filterwarnings("ignore", category=zarr.errors.ZarrUserWarning)
    return zarr.open_array(store, path=path, mode=mode)


def images_of(store: Path, max_pixels: int | None) -> list[Image]:
    if _is_array(store):
        array = _checked(store, "", max_pixels)
        return [_image(array, [_level(array, "", None)], _plain_axes(array), max_pixels)]
    images = list(_multiscales(store, "", max_pixels))
    if not images and "image-label" in _attributes(store):
        raise NoPictureFault("labels")
    if not images:
        raise FileFault("it is a Zarr group with no OME image: name one of the arrays in it")
    return images


def _metadata(folder: Path, name: str) -> dict[str, Any]:
    return json.loads((folder / name).read_bytes()) if (folder / name).is_file() else {}


def _is_array(folder: Path) -> bool:
    return (
        _metadata(folder, "zarr.json").get("node_type") == "array" or (folder / ".zarray").exists()
    )


def _attributes(folder: Path) -> dict[str, Any]:
    """OME's, which version 0.5 keeps under a key of their own."""
    found = _metadata(folder, "zarr.json").get("attributes") or _metadata(folder, ".zattrs")
    return found.get("ome", found)


def _multiscales(store: Path, group: str, max_pixels: int | None) -> Iterator[Image]:
    """In the group, or else in those below it, such as a plate's wells."""
    attributes = _attributes(store / group)
    if "image-label" in attributes or "labels" in attributes or _is_array(store / group):
        return
    if "multiscales" not in attributes:
        for child in sorted((store / group).iterdir()):
            if child.is_dir() and child.name != "labels" and not child.name.startswith("."):
                yield from _multiscales(store, child.relative_to(store).as_posix(), max_pixels)
    seen = set()
    for entry in attributes.get("multiscales", ()):
        arrays, levels = [], []
        for dataset in entry["datasets"]:
            path = "/".join(part for part in f"{group}/{dataset['path']}".split("/") if part)
            if {".", ".."} & set(path.split("/")) or "\\" in path or path in seen:
                raise FileFault("its metadata names an array twice, or one outside the image")
            if not _is_array(store / path):
                raise FileFault(f"the store is damaged: its level {path!a} is missing")
            steps = dataset.get("coordinateTransformations", ())
            scale = next((step.get("scale") for step in steps if step["type"] == "scale"), None)
            seen.add(path)
            arrays.append(_checked(store, path, max_pixels))
            levels.append(_level(arrays[-1], path, scale and tuple(map(float, scale))))
        if len({(array.ndim, array.dtype.name) for array in arrays}) != 1:
            raise FileFault("the store is damaged: its levels differ in their axes or type")
        axes = "".join(map(_axis, entry["axes"])) if "axes" in entry else "TCZYX"[-arrays[0].ndim :]
        yield _image(arrays[0], levels, axes, max_pixels)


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


def _level(array: Any, path: str, scale: tuple[float, ...] | None) -> Level:
    return Level(path, array.shape, array.shards or array.chunks, scale)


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


def _image(array: Any, levels: list[Level], axes: str, max_pixels: int | None) -> Image:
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
    return Image(tuple(levels), axes, array.dtype.name)
