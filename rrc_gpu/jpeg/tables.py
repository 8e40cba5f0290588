"""The Independent JPEG Group's quantisation tables, which give "quality" its meaning."""

from functools import cache

import numpy as np

# Tables K.1 and K.2 of ITU-T T.81: quality 50.
_LUMINANCE = (
    (16, 11, 10, 16, 24, 40, 51, 61),
    (12, 12, 14, 19, 26, 58, 60, 55),
    (14, 13, 16, 24, 40, 57, 69, 56),
    (14, 17, 22, 29, 51, 87, 80, 62),
    (18, 22, 37, 56, 68, 109, 103, 77),
    (24, 35, 55, 64, 81, 104, 113, 92),
    (49, 64, 78, 87, 103, 121, 120, 101),
    (72, 92, 95, 98, 112, 100, 103, 99),
)
_CHROMA_CORNER = ((17, 18, 24, 47), (18, 21, 26, 66), (24, 26, 56, 99), (47, 66, 99, 99))
LARGEST_STEP = 255  # in a baseline file


@cache
def ijg_tables(chroma: bool = False) -> np.ndarray:
    """The tables of quality 1 to 100, as (100, 8, 8) integers."""
    base = np.pad(_CHROMA_CORNER, (0, 4), constant_values=99) if chroma else np.array(_LUMINANCE)
    quality = np.arange(1, 101)[:, None, None]
    percent = np.where(quality < 50, 5000 // quality, 200 - 2 * quality)
    return np.clip((base * percent + 50) // 100, 1, LARGEST_STEP)


def ijg_table(quality: int, chroma: bool = False) -> np.ndarray:
    return ijg_tables(chroma)[quality - 1]


def nearest_quality(table: np.ndarray) -> int:
    """The quality whose luminance table is nearest to `table`, by the ratios of their steps."""
    ratios = np.log(np.minimum(table, LARGEST_STEP) / ijg_tables())
    return int(np.square(ratios).sum(axis=(1, 2)).argmin()) + 1


def typical_step(table: np.ndarray) -> float:
    """The mean step of the nine lowest frequencies, which carry most of the visible error."""
    return float(table[:3, :3].mean())
