"""Takes an `xarray.DataArray`'s labels off, and puts them back. xarray is never imported here."""

from numbers import Integral
from typing import Any

from .dtypes import is_array_of

_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def is_labelled(image: Any) -> bool:
    return is_array_of(image, "xarray", "DataArray")


def axis_number(image: Any, axis: Any, argument: str) -> Any:
    """An axis of a labelled array may be given by name."""
    if axis is None or isinstance(axis, Integral):
        return axis
    if axis not in image.dims:
        raise ValueError(f"{argument} {axis!r} is none of the array's dimensions, {image.dims}")
    return image.dims.index(axis)


def along_dimensions(sigma: Any, image: Any) -> Any:
    """A labelled σ's values with one axis for each of the image's, matched by name."""
    if not is_labelled(sigma):
        return sigma
    return (
        sigma.variable.set_dims(image.dims).data
        if set(sigma.dims) <= set(image.dims)
        else sigma.data
    )


def relabelled(result: Any, image: Any) -> Any:
    labelled = image.copy(deep=False, data=result)
    if result.dtype != image.dtype:  # or saving it would round it as the input was
        labelled.encoding = {k: v for k, v in image.encoding.items() if k not in _PACKING}
    return labelled
