"""Maps pixels in any unit onto the 0–255 scale that the constants assume, and back."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.seam import PIXEL_LIMIT, Array, Backend

_PHOTOGRAPH_SPREAD = 200.0  # what `signal_range` spans in a typical 8-bit photograph
_LEAST_LEVEL = 4.0  # the rule's ε is absolute, and would stop it from removing fainter noise
_SAMPLE_BLOCK = 4
_SAMPLES_PER_SIDE = 64
_TAIL = 0.005


class Scale(NamedTuple):
    """working = (pixel − offset) · gain. The fields are floats or 0-d arrays of the back end."""

    offset: Array
    gain: Array
    level: Array
    """The typical σ in working units. It picks the preset's row."""


def signal_range(xp: Any, pixels: Array) -> tuple[Array, Array]:
    """Robust low and high values of (C, H, W) pixels."""
    low, _, high = _signal_quantiles(xp, pixels)
    return low, high


def _signal_quantiles(xp: Any, pixels: Array) -> Array:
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


def relative_scale(xp: Any, pixels: Array, typical_sigma: Array) -> Scale:
    """The scale that follows the data, so that results follow any gain and offset."""
    low, middle, high = _signal_quantiles(xp, pixels)
    spread = xp.maximum(high - low, 1.5 * typical_sigma)
    widest = _PHOTOGRAPH_SPREAD / _LEAST_LEVEL * typical_sigma
    spread = xp.where(widest > 0, xp.minimum(spread, widest), spread)
    gain = _PHOTOGRAPH_SPREAD / xp.where(spread > 1e-300, spread, 1)
    return Scale(middle, gain, typical_sigma * gain)


def paper_scale(xp: Any, pixels: Array, typical_sigma: Array) -> Scale:
    """The paper's constants are absolute: keep 0–255 data, and stretch other data onto that."""
    low, high = map(float, signal_range(xp, pixels))
    sigma = float(typical_sigma)
    for gain in (1.0, 255.0):
        on_scale = -sigma <= low and (high - sigma) * gain <= 255 and sigma * gain <= 255
        if on_scale and high * gain >= 16:
            return Scale(0.0, gain, sigma * gain)
    middle, stretch, level = map(float, relative_scale(xp, pixels, typical_sigma))
    return Scale(middle - 128 / stretch, stretch, level)


def to_working(backend: Backend, pixels: Array, scale: Scale) -> Array:
    """Float32 planes. Pixels that are NaN or far out of range take their neighbours' mean."""
    xp = backend.xp
    planes = xp.empty(pixels.shape, xp.float32)
    for plane, source in zip(planes, pixels, strict=True):
        with np.errstate(over="ignore"):
            values = source.astype(xp.float64)
            values -= scale.offset
            values *= scale.gain
            plane[...] = values
        known = xp.abs(plane) < PIXEL_LIMIT / 2
        with backend.only_if(~known.all()) as needed:
            if needed:
                plane[...] = _fill_holes(xp, plane, known)
    return planes


def _fill_holes(xp: Any, plane: Array, known: Array) -> Array:
    total = _box_sum(_box_sum(xp.where(known, plane, xp.float32(0))))
    weight = _box_sum(_box_sum(known.astype(xp.float32)))
    return xp.where(known, plane, total / xp.maximum(weight, 1))


def _box_sum(plane: Array) -> Array:
    for _ in range(2):
        total = plane.copy()
        total[1:] += plane[:-1]
        total[:-1] += plane[1:]
        plane = total.T
    return plane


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
