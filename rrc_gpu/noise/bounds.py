"""Second opinions from single pixels, for drawings whose every block is as rough as noise."""

import numpy as np

_PROBES = 60_000
_BRIGHT = 0.9  # a quantile of the pixels
_LEAST_TRIPLES = 60
_QUARTILE_OF_NORMAL = 0.3186  # of its size. Lines that cross the triple spoil the upper quantiles

_ICON_PIXELS, _MOST_SPREAD = 48**2, 1.25
_DRAWING = 0.25  # a share of blank pixels
_MOST_REPEATS = 2.5  # times step / σ: white noise gives 0.28, and coarse grain about 1


def exceeds_spread(values: np.ndarray, sigma: float) -> bool:
    """Whether an icon, which has too few blocks to judge by, varies less than that noise would."""
    return values[0].size <= _ICON_PIXELS and bool(sigma > _MOST_SPREAD * np.nanstd(values))


def is_drawn(values: np.ndarray, blank: np.ndarray, sigma_in_steps: float) -> bool:
    """Whether, between blank areas, neighbours are equal far more often than that noise allows."""
    if blank.mean() < _DRAWING:
        return False
    own, following = values[..., :-1], values[..., 1:]
    inked = (own > np.nanmin(values)) & ~np.isnan(following)
    return bool(((own == following) & inked).sum() * sigma_in_steps > _MOST_REPEATS * inked.sum())


def variance_bounds(values: np.ndarray, intensities: np.ndarray, sign: int) -> np.ndarray:
    """The most variance that white noise can have at each intensity, or infinity.

    A pixel between two bright ones differs from them by at least its noise, and along a line by
    no more.
    `values` is (C, T, h, w). The noise grows with intensity if `sign` is 1, and falls if it is −1.
    """
    frame = sign * values[:, 0]
    strips = frame[:, : len(frame[0]) // 8 * 8].reshape(len(frame), -1, 8, frame.shape[2])
    strips = strips[:, :: max(frame.size // _PROBES, 1)]
    known = np.sort(strips[~np.isnan(strips)])
    if len(known) < 10 * _LEAST_TRIPLES:
        return np.full(len(intensities), np.inf)
    level, residuals = known[int(_BRIGHT * len(known))], []
    level = level - 0.2 * (level - known[len(known) // 10])
    for lines in (strips, strips.swapaxes(2, 3)):
        before, middle, after = lines[..., :-2], lines[..., 1:-1], lines[..., 2:]
        chosen = (np.minimum(before, after) > level) & (np.maximum(before, after) < known[-1])
        residuals.append(np.abs(middle - (before + after) / 2)[chosen & ~np.isnan(middle)])
    sizes = np.sort(np.concatenate(residuals))
    bound = sizes[len(sizes) // 4] / _QUARTILE_OF_NORMAL if len(sizes) >= _LEAST_TRIPLES else 0
    return np.where((sign * intensities <= level) & (bound > 0), bound**2, np.inf)
