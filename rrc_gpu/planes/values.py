"""The range of a picture's values, and their way back into its dtype."""

from typing import Any

import numpy as np

from ..backends.interface import Array

_SAMPLE_BLOCK = 4
_SAMPLES_PER_SIDE = 64
_TAIL = 0.005


def signal_range(xp: Any, pixels: Array) -> tuple[Array, Array]:
    """Robust low and high values of (C, H, W) pixels."""
    low, _, high = signal_quantiles(xp, pixels)
    return low, high


def signal_quantiles(xp: Any, pixels: Array) -> Array:
    """Low, middle and high, from the means of blocks, which subdue the noise."""
    axes = []
    for side in pixels.shape[1:]:
        block = min(_SAMPLE_BLOCK, side)
        count = min(side // block, _SAMPLES_PER_SIDE)
        starts = xp.arange(count) * (side - block) // max(count - 1, 1)
        axes.append(xp.arange(block)[:, None] + starts)
    rows, columns = axes
    samples = pixels[:, rows[:, None, :, None], columns[None, :, None, :]].astype(xp.float64)
    samples = samples.reshape(-1, rows.shape[1] * columns.shape[1])
    finite = xp.isfinite(samples)
    counts = finite.sum(axis=0)
    means = (xp.where(finite, samples, 0) / xp.maximum(counts, 1)).sum(axis=0)
    # A constant block has no noise: it is padding, saturation or a mark for missing data.
    varied = (counts > 0) & (samples != samples[0]).any(axis=0)
    used = xp.where(varied.any(), varied, counts > 0)
    means = xp.sort(xp.where(used, means, xp.inf))
    last = xp.maximum(used.sum() - 1, 0)
    tail = (last * _TAIL).astype(xp.int64)
    quantiles = means[xp.stack([tail, last // 2, last - tail])]
    return xp.where(xp.isfinite(quantiles), quantiles, 0)


def store(xp: Any, values: Array, out: Array) -> None:
    """Write float `values`, which this may change, into `out`, rounding and clipping integers."""
    if out.dtype.kind == "f":
        out[...] = values
        return
    limits = None if out.dtype.kind == "b" else np.iinfo(out.dtype)
    low, high = (0, 1) if limits is None else (limits.min, limits.max)
    top = values.dtype.type(high)
    if int(top) > high:  # the float nearest to a wide integer's maximum would wrap around
        top = np.nextafter(top, top.dtype.type(0))
    out[...] = xp.clip(xp.rint(values, out=values), values.dtype.type(low), top, out=values)
