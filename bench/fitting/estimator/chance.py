"""Random numbers and fields that every part of the simulation draws."""

import numpy as np
from PIL import Image
from scipy import ndimage

Random = np.random.Generator
Shape = tuple[int, int]


def between(random: Random, low: float, high: float) -> float:
    """Uniform by ratio."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def smooth_field(random: Random, shape: tuple[int, ...], cells: int | np.integer) -> np.ndarray:
    coarse = Image.fromarray(random.standard_normal((cells, cells), np.float32))
    return np.asarray(coarse.resize((shape[1], shape[0]), Image.Resampling.BICUBIC))


def blurred(planes: np.ndarray, width: float | tuple[float, ...]) -> np.ndarray:
    return ndimage.gaussian_filter(planes, width, axes=(-2, -1), truncate=3)
