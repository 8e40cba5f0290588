"""Maps noise whose level varies over the frame."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .network import map_levels, shipped_weights
from .survey import Survey

_QUIET = 0.3  # of the loud parts' σ: such regions show too little of the noise's character
_CONTRAST = 1.1  # the network, fitted to a median, answers too near the mean
_REACH = 4  # in cells


def level_map(found: Survey) -> np.ndarray:
    """The factor on σ in each cell, with a mean square near 1 over the picture."""
    known = found.cells[..., -1] > 0
    logs = map_levels(np, shipped_weights()[0], found.cells[None])[0].astype(float)
    # Under texture the network is timid. Such a cell takes after its louder neighbours, as far as
    # the power of its own finest detail allows.
    finest = 3 * found.cells[..., 3:6].min(axis=2).astype(float)
    loud = known & (logs >= np.quantile(logs[known], 0.7))
    most = finest + np.quantile((logs - finest)[loud], 0.75)
    around = np.sort(_around(np.where(known, logs, np.nan), _REACH), axis=2)
    counts = np.maximum((~np.isnan(around)).sum(axis=2, keepdims=True), 1)
    lower, upper = (np.take_along_axis(around, counts * k // 10, 2)[..., 0] for k in (5, 7))
    most = np.fmin(np.median(_around(np.where(known, most, np.inf), 1), axis=2), most + 0.4)
    logs = np.where(known, np.fmax(logs, np.fmin(upper, most)), lower)
    power = np.exp(np.nan_to_num(logs, nan=np.median(logs[known])))
    return np.sqrt(power / power[known].mean()) ** _CONTRAST


def where_loud(level: np.ndarray) -> np.ndarray:
    """The map, with NaN in and beside the regions that are too quiet to be measured."""
    quiet = _around(level, 1).min(axis=2) < _QUIET * np.quantile(level, 0.95)
    return np.where(quiet, np.nan, level)


def _around(cells: np.ndarray, reach: int) -> np.ndarray:
    """Each cell's neighbours and itself, along a third axis."""
    side = 2 * reach + 1
    windows = sliding_window_view(np.pad(cells, reach, mode="edge"), (side, side))
    return windows.reshape(*cells.shape, -1)
