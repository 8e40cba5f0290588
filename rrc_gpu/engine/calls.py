"""The way from any array that a public function takes to its result."""

from typing import Any

from ..operations.base import Operation
from .doubts import refuse_path, warn_of_ambiguous_sigma
from .labelled import along_dimensions, axis_number, is_labelled, relabelled
from .lazy import is_dask, restore_lazily
from .running import Running, restore_array


def apply(
    operation: Operation,
    image: Any,
    sigma: Any,
    channel_axis: Any,
    stack_axis: Any,
    running: Running,
) -> Any:
    refuse_path(image)
    if is_labelled(image):
        axes = (
            axis_number(image, channel_axis, "channel_axis"),
            axis_number(image, stack_axis, "stack_axis"),
        )
        data = (image.compute() if running.progress else image).data  # it cannot follow a lazy one
        result = apply(operation, data, along_dimensions(sigma, image), *axes, running)
        return relabelled(result, image)
    if is_dask(image):
        result = restore_lazily(operation, image, sigma, (channel_axis, stack_axis), running)
    else:
        result = restore_array(operation, image, sigma, (channel_axis, stack_axis), running)[0]
    if shape := tuple(getattr(result, "shape", ())):
        channels = None if channel_axis is None else channel_axis % len(shape)
        warn_of_ambiguous_sigma(sigma, shape, channels)
    return result
