"""The noises of `bench.harm`. Each maps an (H, W, C) scene and a typical σ to (truth, noisy)."""

import io
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from bench.harm.scenes import pick

Pair = tuple[np.ndarray, np.ndarray]


def white(rng: Generator, clean: np.ndarray, sigma: float | np.ndarray) -> Pair:
    return clean, clean + sigma * rng.standard_normal(clean.shape)


def shot(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    gain = sigma**2 / 128
    read_noise = rng.normal(0, sigma * pick(rng, (0, 0.1, 0.4)), clean.shape)
    return clean, gain * rng.poisson(clean / gain) + read_noise


def speckle(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    looks = (128 / sigma) ** 2
    return clean, clean * rng.gamma(looks, 1 / looks, clean.shape)


def blurred(rng: Generator, clean: np.ndarray, sigma: float, widths: list[float]) -> Pair:
    channels = pick(rng, (1, clean.shape[2]))
    field = ndimage.gaussian_filter(rng.standard_normal((*clean.shape[:2], channels)), (*widths, 0))
    floor = rng.normal(0, sigma * pick(rng, (0, 0.1, 0.3)), clean.shape)
    return clean, clean + sigma * field / field.std() + floor


def grain(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    return blurred(rng, clean, sigma, [rng.uniform(0.45, 1.4)] * 2)


def streaks(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    return blurred(rng, clean, sigma, rng.permutation([0, rng.uniform(0.8, 3)]).tolist())


def banding(rng: Generator, clean: np.ndarray, sigma: float, axis: int) -> Pair:
    offsets = rng.normal(0, sigma * rng.uniform(0.3, 1.2), clean.shape[axis])
    return clean, white(rng, clean, sigma)[1] + np.expand_dims(offsets, (1 - axis, 2))


def varying(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    rows, columns = (np.linspace(0, 1, side) - rng.random() for side in clean.shape[:2])
    level = 1 + rng.uniform(2, 10) * np.add.outer(rows**2, columns**2)
    return white(rng, clean, sigma * level[..., None] / level.mean())


def stitched(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    axis = pick(rng, (0, 1))
    side = clean.shape[axis]
    beyond = np.expand_dims(np.arange(side) > side * rng.uniform(0.25, 0.75), (1 - axis, 2))
    exposed = clean * np.where(beyond, rng.uniform(0.7, 1), 1)
    return white(rng, exposed, sigma * np.where(beyond, 1, rng.uniform(0.15, 0.6)))


def clipped(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    """A third of the scene or so lies beyond black or white, and the noise is cut off with it."""
    if rng.random() < 0.5:
        exposed = clean - min(np.quantile(clean, 0.3), 100)
    else:
        exposed = clean * np.clip(270 / (np.quantile(clean, 0.7) + 1), 1, 3)
    return exposed.clip(0, 255), white(rng, exposed, sigma)[1].clip(0, 255)


def jpeg(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    noisy = np.rint(white(rng, clean, sigma)[1]).clip(0, 255).astype(np.uint8)
    file = io.BytesIO()
    quality, subsampling = int(rng.integers(50, 96)), pick(rng, (0, 2))
    Image.fromarray(noisy.squeeze()).save(file, "JPEG", quality=quality, subsampling=subsampling)
    return clean, np.asarray(Image.open(file), float).reshape(clean.shape)


def hot_pixels(rng: Generator, clean: np.ndarray, sigma: float) -> Pair:
    dim = clean * rng.uniform(0.3, 1)
    hot = rng.random(clean.shape) < 10 ** rng.uniform(-3.5, -2)
    return dim, np.where(hot, rng.uniform(200, 255, clean.shape), white(rng, dim, sigma)[1])


NOISES: dict[str, Callable[[Generator, np.ndarray, float], Pair]] = {
    "white": white,
    "shot": shot,
    "speckle": speckle,
    "grain": grain,
    "streaks": streaks,
    "row banding": partial(banding, axis=0),
    "column banding": partial(banding, axis=1),
    "varying": varying,
    "stitched": stitched,
    "clipped": clipped,
    "jpeg": jpeg,
    "hot pixels": hot_pixels,
}
