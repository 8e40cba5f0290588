"""The range of a picture's values on the host, from the means of blocks, which subdue the noise."""

from functools import lru_cache

import numpy as np

SAMPLE_BLOCK = 4
SAMPLES_PER_SIDE = 64
TAIL_DIVISOR = 200  # one block in so many lies beyond each end


def signal_range(pixels: np.ndarray) -> tuple[float, float]:
    """Robust low and high values of (C, H, W) pixels."""
    low, _, high = signal_quantiles(pixels).tolist()
    return low, high


def signal_quantiles(pixels: np.ndarray) -> np.ndarray:
    """Low, middle and high of (C, H, W) pixels, as float64."""
    rows, columns = map(_block_lines, pixels.shape[1:])
    lines = pixels[:, rows]
    block, count = columns.shape
    samples = np.empty((block, *lines.shape[:-1], count), pixels.dtype)
    for x, sample in enumerate(samples):  # a slice is several times as quick as an index
        sample[...] = lines[
            ..., slice(x, None, block) if columns.size == lines.shape[-1] else columns[x]
        ]
    samples = samples.reshape(-1, rows.shape[1] * count)
    with np.errstate(over="ignore", invalid="ignore"):
        means = samples.sum(axis=0, dtype=np.float64) / len(samples)
        known = np.isfinite(means)
        if not known.all():
            wide = samples[:, ~known].astype(np.float64)
            finite = np.isfinite(wide)
            means[~known] = (np.where(finite, wide, 0) / finite.sum(axis=0)).sum(axis=0)
            known = np.isfinite(means)
    # A constant block has no noise: it is padding, saturation or a mark for missing data.
    varied = known & (samples != samples[0]).any(axis=0)
    means = np.sort(means[varied if varied.any() else known])
    last = len(means) - 1
    tail = last // TAIL_DIVISOR
    return means[[tail, last // 2, last - tail]] if len(means) else np.zeros(3)


def blocks_along(side: int) -> tuple[int, int]:
    """The length of the sampled blocks, and their number."""
    block = min(SAMPLE_BLOCK, side)
    return block, min(side // block, SAMPLES_PER_SIDE)


@lru_cache(maxsize=16)
def _block_lines(side: int) -> np.ndarray:
    block, count = blocks_along(side)
    return np.arange(block)[:, None] + np.arange(count) * (side - block) // max(count - 1, 1)
