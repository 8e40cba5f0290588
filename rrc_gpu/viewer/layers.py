"""What a napari image layer says of its pixels, and the layers that show a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..io.source import Stack
from ..layout.axes import stack_axis

_LETTERS = {
    "c": "C",
    "ch": "C",
    "channel": "C",
    "channels": "C",
    "t": "T",
    "time": "T",
    "z": "Z",
    "depth": "Z",
}
_MOST_CHANNELS = 4
_LEAST_SIDE, _LARGEST_SIDE, _FRAMES_AROUND = 64, 1024, 8
_GEOMETRY = "scale", "translate", "rotate", "shear", "affine", "axis_labels", "units"
_LOOK = "contrast_limits", "gamma", "blending"
Region = tuple[slice, ...]


def pixels_of(layer: Any) -> Any:
    """The finest level, without alpha. What is not in memory becomes a Dask array."""
    data = layer.data[0] if layer.multiscale else layer.data
    data = data.data if hasattr(data, "dims") else data
    if not (isinstance(data, np.ndarray) or hasattr(data, "dask")):
        import dask.array as da

        data = da.from_array(data, getattr(data, "chunks", None) or "auto")
    return data[..., :3] if layer.rgb else data


def source_of(layer: Any) -> str:
    """Python for its pixels, in napari's console."""
    has_alpha = layer.rgb and layer.data.shape[-1] > 3
    return f"viewer.layers[{layer.name!r}].data{'[0]' * layer.multiscale}{'[..., :3]' * has_alpha}"


def axis_names(layer: Any, viewer_labels: Sequence[str]) -> list[str]:
    """Of the axes before the rows: the array's own, or the layer's, or the viewer's."""
    choices = getattr(layer.data, "dims", ()), layer.axis_labels, viewer_labels[-layer.ndim :]
    named = (each for each in choices if any(str(name).lower() in _LETTERS for name in each))
    return list(map(str, next(named, range(layer.ndim))))[: layer.ndim - 2]


def likely_axes(layer: Any, names: Sequence[str]) -> tuple[int | None, int | None]:
    """Those of the channels and of the stack. A short axis without a name holds channels."""
    shape, letters = layer.data.shape, [_LETTERS.get(name.lower(), "Q") for name in names]
    short = [
        n for n, letter in enumerate(letters) if letter == "Q" and 1 < shape[n] <= _MOST_CHANNELS
    ]
    if short and "C" not in letters and not layer.rgb:
        letters[short[0]] = "C"
    channels = letters.index("C") if "C" in letters else None
    return channels, stack_axis(Stack(tuple(shape[: len(letters)]), "".join(letters)))


def voxel_size(layer: Any, depth: int | None) -> tuple[float, ...] | None:
    """In µm, which a scale without a unit is taken to be. A scale of 1 without one says nothing."""
    axes = [*[depth] * (depth is not None), layer.ndim - 2, layer.ndim - 1]
    steps = [abs(float(layer.scale[axis])) * layer.units[axis] for axis in axes if axis is not None]
    if not any(step.check("[length]") or step.magnitude != 1 for step in steps):
        return None
    if steps[0].check("[time]"):
        del steps[0]
    return tuple(round(s.m_as("um") if s.check("[length]") else s.magnitude, 9) for s in steps)


def visible_region(
    layer: Any, point: Sequence[float], channels: int | None, stack: int | None
) -> Region:
    """What is in view, with all its channels and a few frames on either side."""
    zoom = layer.downsample_factors[layer.data_level]
    first, last = layer.corner_pixels[0] * zoom, (layer.corner_pixels[1] + 1) * zoom
    region, place = [], layer.world_to_data(point)
    for axis, side in enumerate(layer.data.shape[: layer.ndim]):
        middle, length = round(place[axis]) + 0.5, 1
        if last[axis] - first[axis] > zoom[axis] or axis >= layer.ndim - 2:
            middle = (first[axis] + last[axis]) / 2
            length = int(np.clip(last[axis] - first[axis], _LEAST_SIDE, _LARGEST_SIDE))
        elif axis in (channels, stack):
            length = side if axis == channels else 2 * _FRAMES_AROUND + 1
        start = int(np.clip(middle - length / 2, 0, max(side - length, 0)))
        region.append(slice(start, min(start + length, side)))
    return tuple(region)


def result_settings(layer: Any, region: Region | None) -> dict[str, Any]:
    """For `add_image`, so that a result lies over its input and looks like it."""
    from napari.utils.transforms import Affine

    settings = {name: getattr(layer, name) for name in (*_GEOMETRY, *_LOOK, "rgb")}
    if region:
        placing = Affine(**{name: settings[name] for name in _GEOMETRY[:4]})
        settings["translate"] = placing([part.start for part in region])
    return settings | ({} if layer.rgb else {"colormap": layer.colormap})


def with_coarser_levels(layer: Any, finest: Any, is_removed: bool) -> list[Any]:
    """Those are the input's own, or an overview would have to restore everything."""
    import dask.array as da

    levels = [da.asarray(level[..., :3] if layer.rgb else level) for level in layer.data[1:]]
    return [finest, *(da.zeros_like(each, finest.dtype) if is_removed else each for each in levels)]
