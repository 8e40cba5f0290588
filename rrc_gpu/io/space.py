"""A file's axes and voxel size, in the forms that conversions between formats need."""

import math
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from .faults import FileFault
from .source import Stack

VoxelSize = dict[str, float]
"""In micrometres, by the axes "Z", "Y" and "X" whose step is known."""

_MICROMETRES = {
    **dict.fromkeys(("å", "angstrom"), 1e-4),
    **dict.fromkeys(("nm", "nanometer"), 1e-3),
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer"), 1.0),
    **dict.fromkeys(("mm", "millimeter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 1e4),
    **dict.fromkeys(("m", "meter"), 1e6),
}
_MOST_CHANNELS = 4


def voxel_size(**steps: tuple[Any, Any]) -> VoxelSize:
    """From each axis's step and its unit. Those that make no length are left out."""
    found = {}
    for axis, (step, unit) in steps.items():
        try:
            length = float(step) * _MICROMETRES[str(unit).strip().lower()]
        except (KeyError, TypeError, ValueError):
            continue
        if 0 < length < math.inf:
            found[axis] = float(f"{length:.7g}")
    return found


def with_ome_axes(stack: Stack, has_samples: bool = False) -> Stack:
    """Its axes as time, channel and depth. Unnamed ones take what is free, the last first."""
    named = [(size, name) for size, name in zip(*stack, strict=True) if size > 1]
    axes = [name if name in "TCZ" else "C" if name in "KPS" else "" for _, name in named]
    for place in reversed(range(len(axes))):
        is_short = named[place][0] <= _MOST_CHANNELS and len(axes) > 1
        free = [a for a in ("CZT" if is_short and not has_samples else "ZTC") if a not in axes]
        axes[place] = axes[place] or (free or ["Z"])[0]
    if len(set(axes)) < len(axes):
        raise FileFault("more axes than time, channel and depth")
    return Stack(tuple(size for size, _ in named), "".join(axes))


def reordered(planes: Iterator[bytes], stack: Stack, axes: str, folder: Path) -> Iterator[bytes]:
    """Equal planes that come in the order of `stack`, in that of `axes`."""
    numbers = np.arange(math.prod(stack.shape))
    order = numbers.reshape(stack.shape).transpose([stack.axes.index(a) for a in axes]).ravel()
    if (order == numbers).all():
        yield from planes
        return
    with TemporaryFile(dir=folder) as waiting:
        size = max(map(waiting.write, planes))
        for number in order.tolist():
            waiting.seek(number * size)
            yield waiting.read(size)
