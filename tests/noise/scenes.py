"""Pictures with each kind of noise, and what is true of that noise."""

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.support import add_noise, photograph


def camera(side=192):
    """Sky, a dark coat and a face: every intensity has some flat ground."""
    return photograph("camera")[40 : 40 + side, 130 : 130 + side].astype(np.float32)


def astronaut(side=160):
    return photograph("astronaut")[20 : 20 + side, 280 : 280 + side].astype(np.float32)


def grains(shape, sigma, width=0.8, seed=0):
    """Spatially correlated noise with standard deviation `sigma`."""
    white = np.random.default_rng(seed).standard_normal(shape)
    blurred = gaussian_filter(white, width, axes=(0, 1))
    return (sigma * blurred / blurred.std()).astype(np.float32)


def shot_noise(clean, peak=30, read=1.0, seed=0):
    """The variance is (255 / peak)·clean + (255·read / peak)²."""
    generator = np.random.default_rng(seed)
    counts = generator.normal(generator.poisson(clean * (peak / 255)), read)
    return (counts * (255 / peak)).astype(np.float32)


def with_noise(kind, clean):
    if kind == "white":
        return add_noise(clean, 15)
    return shot_noise(clean) if kind == "poisson" else clean + grains(clean.shape, 12)


def axis_of(image):
    return -1 if image.ndim == 3 else None


KINDS = ("white", "poisson", "correlated")
