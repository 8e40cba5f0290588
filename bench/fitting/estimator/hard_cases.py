"""Cases that the general mixture holds too rarely for the networks to learn them."""

import numpy as np

from . import noises
from .chance import Random, Shape, between
from .noises import Noisy
from .scenes import Scenes
from .storage import resample, store


def camera_channel(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """One channel of a colour camera, as microscopes give."""
    channel, clean = random.integers(3), scenes.draw(random, shape, 1)
    tint = np.where(np.arange(3) == channel, 1, random.random()).astype(np.float32)
    colour = noises.camera(random, clean * tint[:, None, None], loudest=0.04)
    noisy = Noisy(colour.seen[channel, None], colour.noise[channel, None], processed=True)
    return store(random, noisy, lossy_odds=0.1)


def scan(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """Ink that leaves little flat paper."""
    clean = scenes.layer(random, shape, 1, "ink")
    if random.random() < 0.25:
        return store(random, noises.by_intensity(random, clean), lossy_odds=0)
    return _faint_or_none(random, clean, 25)


def faint(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """Noise that is hardly stronger than a photograph's own grain."""
    return _faint_or_none(random, scenes.layer(random, shape, 1, "photo"), 7)


def uneven(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    clean = scenes.layer(random, shape, 1, "photo")
    noisy = noises.vary(random, _white(random, clean, between(random, 5, 25)))
    return store(random, noisy, lossy_odds=0) if random.random() < 0.4 else noisy


def grainy(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    noisy = noises.grain(
        random, scenes.layer(random, shape, 1, "photo"), between(random, 4, 30) / 255
    )
    return store(random, noisy, lossy_odds=0) if random.random() < 0.4 else noisy


def compressed(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """White noise under JPEG compression, which is not a camera's."""
    clean = scenes.layer(random, shape, 3, "photo")
    return store(random, _white(random, clean, between(random, 4, 30)), lossy_odds=1)


def light_lines(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """On pure black, which counts as no picture, so that only tangles are left to measure."""
    ink = scenes.layer(random, shape, 1, "ink")
    ink = ink if np.median(ink) < ink.mean() else ink.max() - ink
    clean = np.repeat(ink - ink.min(), random.choice([1, 1, 3]), axis=0)
    if random.random() < 0.55:
        return store(random, noises.by_intensity(random, clean), lossy_odds=0)
    return _faint_or_none(random, clean, 15, 0.4)


def textured(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    noisy = _faint_or_none(random, scenes.layer(random, shape, 1, "texture"), 25, 0.7)
    return store(random, noisy, lossy_odds=1) if random.random() < 0.4 else noisy


def in_one_part(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """As in a render, whose smooth surfaces are clean apart from soft shadows."""
    clean = scenes.layer(random, shape, random.choice([1, 1, 3]), random.choice(["field", "photo"]))
    noisy = _white(random, clean, between(random, 2, 50))
    if len(clean) == 3 and random.random() < 0.5:
        noisy.noise[1:] = noisy.noise[0]
        noisy.seen = clean + noisy.noise
    noises.vary(random, noisy)
    return store(random, noisy, lossy_odds=0) if random.random() < 0.6 else noisy


def separate_channels(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """Stains or bands that were stored as RGB, with scenes or levels of their own."""
    sigmas = np.array([between(random, 0.5, 35) for _ in range(3)], np.float32)
    unrelated = random.random() < 0.6
    if unrelated:
        clean = np.concatenate([scenes.draw(random, shape, 1) for _ in range(3)])
    else:
        clean = scenes.draw(random, shape, 3)
    noise = random.standard_normal(clean.shape, np.float32) * sigmas[:, None, None] / 255
    separate = unrelated or sigmas.max() > 1.5 * sigmas.min()
    return Noisy(clean + noise, noise, white=True, uniform=True, separate=bool(separate))


def enlarged(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    clean = scenes.layer(random, shape, random.choice([1, 3]), "photo")
    noisy = resample(random, _white(random, clean, between(random, 3, 30)))
    return store(random, noisy, lossy_odds=0.1)


HARD_CASES = (
    *(camera_channel, scan, scan, faint, uneven, uneven, grainy, grainy, compressed),
    *(light_lines, textured, textured, in_one_part, in_one_part, separate_channels, enlarged),
)


def _white(random: Random, clean: np.ndarray, sigma: float) -> Noisy:
    noise = random.standard_normal(clean.shape, np.float32) * (sigma / 255)
    return Noisy(clean + noise, noise, white=True, uniform=True)


def _faint_or_none(random: Random, clean: np.ndarray, most: float, odds: float = 0.8) -> Noisy:
    noisy = _white(random, clean, between(random, 0.8, most) * (random.random() < odds))
    return store(random, noisy, lossy_odds=0) if random.random() < 0.6 else noisy
