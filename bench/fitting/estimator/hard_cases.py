"""Cases that the general mixture holds too rarely for the networks to learn them."""

import numpy as np

from . import noises
from .noises import Noisy
from .scenes import Random, Scenes, between

Shape = tuple[int, int]


def camera_channel(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """One channel of a colour camera, as microscopes give."""
    channel, clean = random.integers(3), scenes.draw(random, shape, 1)
    tint = np.where(np.arange(3) == channel, 1, random.random()).astype(np.float32)
    colour = noises.camera(random, clean * tint[:, None, None], loudest=0.04)
    noisy = Noisy(colour.seen[channel, None], colour.noise[channel, None], processed=True)
    return noises.store(random, noisy, jpeg_odds=0.1)


def scan(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """Ink that leaves little flat paper."""
    clean = scenes.layer(random, shape, 1, "ink")
    if random.random() < 0.25:
        return noises.store(random, noises.by_intensity(random, clean), jpeg_odds=0)
    return _faint_or_none(random, clean, 25)


def faint(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """Noise that is hardly stronger than a photograph's own grain."""
    return _faint_or_none(random, scenes.layer(random, shape, 1, "photo"), 7)


def uneven(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    clean = scenes.layer(random, shape, 1, "photo")
    noisy = noises.vary(random, _white(random, clean, between(random, 5, 25)))
    return noises.store(random, noisy, jpeg_odds=0) if random.random() < 0.4 else noisy


def grainy(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    noisy = noises.grain(
        random, scenes.layer(random, shape, 1, "photo"), between(random, 4, 30) / 255
    )
    return noises.store(random, noisy, jpeg_odds=0) if random.random() < 0.4 else noisy


def compressed(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """White noise under JPEG compression, which is not a camera's."""
    clean = scenes.layer(random, shape, 3, "photo")
    return noises.store(random, _white(random, clean, between(random, 4, 30)), jpeg_odds=1)


HARD_CASES = (camera_channel, scan, scan, faint, uneven, uneven, grainy, grainy, compressed)


def _white(random: Random, clean: np.ndarray, sigma: float) -> Noisy:
    noise = random.standard_normal(clean.shape, np.float32) * (sigma / 255)
    return Noisy(clean + noise, noise, white=True, uniform=True)


def _faint_or_none(random: Random, clean: np.ndarray, most: float) -> Noisy:
    noisy = _white(random, clean, between(random, 0.8, most) * (random.random() < 0.8))
    return noises.store(random, noisy, jpeg_odds=0) if random.random() < 0.6 else noisy
