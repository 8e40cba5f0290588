"""The constants behind the paper's denoising tables."""

import math
from typing import NamedTuple

MAX_PASSES = 25


class PaperRow(NamedTuple):
    max_sigma: float
    patch_size: int
    group_size: int
    shrinkage: float
    noise_gain: float
    tolerance: float


PAPER_ROWS = (
    # max_sigma, patch_size, group_size, shrinkage, noise_gain, tolerance
    PaperRow(20, 6, 60, 0.9, 0.9, 0.001),
    PaperRow(30, 7, 60, 0.9, 0.8, 0.001),
    PaperRow(40, 7, 70, 0.9, 0.8, 0.0006),
    PaperRow(50, 7, 80, 1.0, 0.8, 0.0006),
    PaperRow(75, 8, 90, 1.0, 0.8, 0.0005),
    PaperRow(math.inf, 9, 100, 1.0, 0.8, 0.002),
)


def paper_row(sigma: float) -> PaperRow:
    # The margin keeps a σ that was divided by 255 and multiplied back in its own row.
    return next(row for row in PAPER_ROWS if sigma <= row.max_sigma * (1 + 1e-6))
