"""Measures noise as what is rougher than a blur allows. Unlike in denoising, that is all noise."""

import numpy as np

from ..noise.sample import MEDIAN_OF_NORMAL

_LEAST_DIFFERENCES, _LEAST_IN_BIN, _MOST_SAMPLES = 300, 24, 1 << 20
_QUIETEST = 0.4  # of the typical σ
# How often to take differences down and across, and the variance that white noise then has.
_ORDERS = {(2, 2): 36, (0, 2): 6, (0, 1): 2}


def roughness(planes: np.ndarray, knots: np.ndarray) -> tuple[float, np.ndarray]:
    """The σ of (T, h, w) planes with holes: where they vary, and near each of the `knots`."""
    planes = planes[:: planes.size // _MOST_SAMPLES + 1].astype(float)
    for down, across in _ORDERS:
        with np.errstate(invalid="ignore"):
            steps = np.diff(np.diff(planes, down, axis=1), across, axis=2)
        if (known := np.isfinite(steps)).sum() >= _LEAST_DIFFERENCES:
            break
    if not known.any():
        return 0.0, np.zeros(len(knots))
    height, width = steps.shape[1:]
    around = (planes[:, y : y + height, x : x + width] for y, x in np.ndindex(down + 1, across + 1))
    levels = sum(each[known] for each in around) / ((down + 1) * (across + 1))
    sizes = np.abs(steps[known]) / (MEDIAN_OF_NORMAL * _ORDERS[down, across] ** 0.5)
    bins = np.searchsorted((knots[1:] + knots[:-1]) / 2, levels)
    varied = sizes[sizes > 0]
    typical = float(np.median(sizes)) or float(np.median(varied) if varied.size else 0)
    parts = {knot: sizes[bins == n] for n, knot in enumerate(knots.tolist())}
    found = {knot: np.median(part) for knot, part in parts.items() if len(part) >= _LEAST_IN_BIN}
    found = found or {0.0: typical}
    return typical, np.interp(knots, list(found), list(found.values())).clip(_QUIETEST * typical)
