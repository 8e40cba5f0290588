"""The blur as a caller names it, and the kernels that it makes for one image."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .kernels import Kernel, kernel_of
from .optics import Optics, kernel_from, names_optics, parse_optics

_SAME_STEP = 0.01


class Measured(NamedTuple):
    kernel: Kernel
    voxel_size: dict[str, float] = {}  # noqa: RUF012
    """Its own, where a file states it."""


Psf = Measured | Optics


def psfs_of(psf: Any, shape: tuple[int, ...], channel_axis: int | None) -> tuple[Psf, ...]:
    """One, or one for each channel of an image of that shape. Arrays are on the host."""
    if channel_axis is None:
        return (_one(psf),)
    count, is_flat = shape[channel_axis], len(shape) == 3
    if isinstance(psf, list | tuple):
        has_psfs = any(isinstance(each, str) or getattr(each, "ndim", 0) > 1 for each in psf)
        # Two or three numbers are a σ for each axis, wherever they can be.
        has_widths = all(isinstance(each, Real) for each in psf) and len(psf) > 3 - is_flat
        if len(psf) == count and (has_psfs or has_widths):
            return tuple(map(_one, psf))
    elif (axes := getattr(psf, "ndim", 0)) == 4 or (axes == 3 and is_flat):
        own = channel_axis - len(shape) if len(shape) - channel_axis <= axes else 0
        if psf.shape[own] == count:
            return tuple(map(_one, np.moveaxis(psf, own, 0)))
    return (_one(psf),)


def _one(psf: Any) -> Psf:
    if isinstance(psf, str) and names_optics(psf):
        return parse_optics(psf)
    return Measured(kernel_of(psf))


def voxel_size_of(steps: Any) -> dict[str, float]:
    """From a caller's number, or ([Z], Y, X)."""
    if steps is None:
        return {}
    try:
        sizes = np.asarray([steps] * 2 if np.ndim(steps) == 0 else steps, float)
    except (TypeError, ValueError):
        sizes = np.zeros(0)
    if sizes.shape not in ((2,), (3,)) or not ((sizes > 0) & (sizes < math.inf)).all():
        raise ValueError(f"voxel_size must be ([Z], Y, X) in µm, each above 0, not {steps!r:.40}")
    return dict(zip("XYZ", sizes[::-1].tolist(), strict=False))


def kernels_for(
    psfs: tuple[Psf, ...],
    extent: tuple[int, ...],
    voxel_size: dict[str, float],
    stated: dict[str, tuple[float, ...]],
) -> tuple[Kernel, ...]:
    """For an image of ([Z], H, W), whose file has `stated` some optics."""
    kernels = []
    for channel, psf in enumerate(psfs):
        if isinstance(psf, Measured):
            kernels.append(_fitted(psf, extent, voxel_size))
            continue
        axes = "ZYX"[-len(extent) :]
        if missing := [axis for axis in axes if axis not in voxel_size]:
            raise ValueError(
                f"psf {psf.kind} needs the voxel size along {' and '.join(missing)}: "
                f"give --voxel-size {','.join(axes)} (voxel_size=) in µm"
            )
        values, steps = psf.by_channel(stated), tuple(voxel_size[axis] for axis in axes)
        own = values if len(psfs) == 1 else [values[channel % len(values)]]
        kernels += [kernel_from(psf.kind, each, steps, extent) for each in own]
    if len({kernel.weights.ndim for kernel in kernels}) > 1:
        raise ValueError("psf is flat for some channels, and has depth for others")
    return tuple(kernels)


def _fitted(psf: Measured, extent: tuple[int, ...], voxel_size: dict[str, float]) -> Kernel:
    kernel, own = psf
    axes = "ZYX"[-kernel.weights.ndim :]
    ratios = [voxel_size[a] / own[a] if a in own and a in voxel_size else 1 for a in axes]
    if any(abs(ratio - 1) > _SAME_STEP for ratio in ratios):
        kernel = kernel.resampled(ratios)
    return kernel.within_depth(extent[0]) if len(axes) == len(extent) == 3 else kernel
