"""Pictures from science, medicine and rendering, whose range may far exceed their noise."""

import numpy as np
from scipy import ndimage

from . import noises
from .chance import Random, Shape, between, blurred, smooth_field
from .noises import Noisy
from .scenes import Scenes
from .storage import resample


def simulate(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    kinds = (_linear_light, _plateaus, _phantom, _sky, _cells, _smooth, _recorded)
    kind = kinds[random.choice(len(kinds), p=(0.24, 0.08, 0.15, 0.12, 0.11, 0.07, 0.23))]
    clean = np.maximum(kind(random, scenes, shape), 0, dtype=np.float32)
    if clean.ndim == 2 and random.random() < 0.12:
        tint = [0.6 + 0.1 * smooth_field(random, shape, 4) + 0.4 * random.random() for _ in "rgb"]
        clean = clean * np.array(tint)
    clean = clean.reshape(-1, *shape)
    sigma = _typical_sigma(random, clean, least=2.5 if kind is _recorded else 0.8)
    if random.random() < 0.2:
        clean += _lamps(random, shape) * np.quantile(clean, 0.9)
    if kind is not _recorded and random.random() < 0.11:
        noisy = Noisy(clean, np.zeros_like(clean))
    else:
        noisy = _noisy(random, clean, sigma, scanned=kind is _phantom and random.random() < 0.6)
    return _stored(random, noisy, sigma)


def _typical_sigma(random: Random, clean: np.ndarray, least: float) -> float:
    """A multiple of the scene's own finest detail, or of its slopes where it has none."""
    steps = np.diff(clean[0, ::3])
    bends = np.abs(np.diff(steps, axis=0 if random.random() < 0.2 else 1)).ravel()
    detail = float(np.median(bends[bends > 0])) if bends.any() else 0.0
    contrast = float(np.ptp(np.quantile(clean[0, ::3, ::3], (0.05, 0.95)))) + 1e-6
    floor = contrast * between(random, 1e-4, 0.2) if detail < 3e-4 * contrast else 0.0
    return max(detail * between(random, least, 22), floor)


def _noisy(random: Random, clean: np.ndarray, sigma: float, scanned: bool) -> Noisy:
    white, choice = not scanned and random.random() < 0.62, random.random()
    shaped = noises.back_projected if scanned else noises.grain_noise
    even = (noises.white_noise if white else shaped)(random, clean.shape)
    light = clean - np.quantile(clean[:, ::3, ::3], 0.01) * random.choice([0, 1, random.random()])
    light = np.maximum(light, 0) / (np.median(light[light > 0]) if (light > 0).any() else 1)
    noisy = Noisy(clean, even * sigma, white, uniform=choice < 0.48, even=even)
    if scanned:  # rays through the body are the noisiest
        body = ndimage.uniform_filter((clean[0] > 0.3).astype("f4"), int(random.integers(5, 50)))
        level = sigma * (body + between(random, 0.15, 2))
        level = level * np.exp(random.uniform(0, 0.4) * smooth_field(random, body.shape, 4))
        noisy.noise, noisy.level, noisy.uniform = even * level, level, True
    elif choice > 0.93:
        looks = between(random, 2, 400)
        noisy = Noisy(
            clean, clean * noises.speckle(random, clean.shape, looks), white=True, speckle=True
        )
    elif choice > 0.86 and white:
        gain = min(sigma**2 / (np.median(clean) + sigma), sigma)
        counts = np.minimum(clean / gain, 1e12)
        noisy.noise = ((random.poisson(counts) - counts) * gain).astype(np.float32)
    elif not noisy.uniform:
        read = between(random, 0.01, 0.8)
        noisy.noise *= np.sqrt(read + (1 - read) * light)
    noisy.seen = clean + noisy.noise
    if noisy.level is None and random.random() < 0.07:
        noises.vary(random, noisy)
    return resample(random, noisy) if random.random() < 0.05 else noisy


def _stored(random: Random, noisy: Noisy, sigma: float) -> Noisy:
    """Perhaps in whole numbers, clipped, padded or as a negative."""
    if random.random() < 0.4:
        step = sigma * between(random, 0.05, 1.6) + 1e-12
        rounded = np.rint(noisy.seen / step) * step
        if noisy.noise.any():
            error = rounded - noisy.seen
            noisy.noise = noisy.noise + error
            noisy.even = None if noisy.even is None else noisy.even + error / sigma
        noisy.seen = rounded
    if random.random() < 0.15:
        noisy.seen = noisy.seen.clip(*np.quantile(noisy.seen, (between(random, 1e-3, 0.2), 0.999)))
    if random.random() < 0.15:
        down, across = (np.linspace(-1, 1, side) for side in noisy.seen.shape[1:])
        noisy.seen = np.where(np.hypot(down[:, None], across) < 1, noisy.seen, -1)
    if random.random() < 0.06:
        noisy.seen = -noisy.seen
    return noisy


def _linear_light(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    """A photograph spread over up to six decades, by its own tones and by the lighting."""
    photo = scenes.layer(random, shape, random.choice([1, 1, 1, 3]), "photo").clip(0, 1)
    decades, share = random.uniform(0, 6) * random.random() ** 0.5, random.random()
    lighting = smooth_field(random, shape, random.integers(2, 7))
    lighting = np.tanh(lighting * random.choice([0.5, 1, 20])) / 2
    tones = blurred(photo, 2) if random.random() < 0.5 else photo
    return (photo + 0.05) ** 2 * 10 ** (decades * (share * lighting + (1 - share) * 0.6 * tones))


def _plateaus(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    regions = np.digitize(smooth_field(random, shape, random.integers(2, 9)), (-0.8, 0, 0.8))
    heights = random.random(4, np.float32)[regions] * between(random, 2, 500)
    return blurred(heights, between(random, 0.3, 4)) + scenes.layer(random, shape, 1)[0] + 1


def _phantom(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    """Air, a body of soft tissue with faint organs, and bone."""
    down, across = (np.linspace(-1, 1, side, dtype=np.float32) for side in shape)
    warp = smooth_field(random, shape, 5) * random.uniform(0, 0.08)

    def ellipse(least: float, most: float, stray: float) -> np.ndarray:
        (y, x), (tall, wide) = random.normal(0, stray, 2), random.uniform(least, most, 2)
        return np.hypot((down[:, None] - y) / tall, (across - x) / wide) + warp

    outline = ellipse(0.5, 1.3, 0.1)
    tissue = 1 + between(random, 0.003, 0.5) * (_tissue(random, scenes, shape) - 0.5)
    for _ in range(random.integers(10)):
        contrast = random.choice([random.normal(0, 0.06), random.uniform(-0.9, 1.2)])
        tissue = tissue + contrast * (ellipse(0.03, 0.3, 0.35) < 1)
    if random.random() < 0.5:
        tissue += (outline > random.uniform(0.8, 0.95)) * (
            0.9 + 0.3 * smooth_field(random, shape, 30)
        )
    return blurred((tissue * (outline < 1)).astype(np.float32), between(random, 0.4, 1.6)) + 0.01


def _tissue(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    if random.random() < 0.5:
        return blurred(scenes.layer(random, shape, 1, "photo")[0], between(random, 0.5, 2))
    return 0.5 + 0.2 * smooth_field(random, shape, random.integers(2, 30)) * random.integers(2)


def _points(random: Random, shape: Shape, density: float, width: float) -> np.ndarray:
    """Point sources of which many are faint and a few very bright. A faint one peaks near 1."""
    count, field = random.poisson(density * np.prod(shape)), np.zeros(shape, np.float32)
    fluxes = (1 + random.pareto(random.uniform(0.6, 1.5), count)).clip(0, 3e4)
    np.add.at(field, tuple(random.integers(side, size=count) for side in shape), fluxes)
    return (blurred(field, width) + 0.15 * blurred(field, 3 * width)) * 2 * np.pi * width**2


def _sky(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    stars = _points(random, shape, between(random, 3e-4, 5e-2), between(random, 0.55, 2.5))
    nebula = between(random, 0.1, 30) * _tissue(random, scenes, shape)
    return stars + nebula + between(random, 1, 100)


def _cells(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    outlines = smooth_field(random, shape, round(between(random, 3, 24)))
    cells = np.clip(between(random, 1, 10) * (outlines - random.uniform(0, 1.5)), 0, 1)
    spots = _points(random, shape, between(random, 1e-4, 1e-2), between(random, 0.8, 2))
    inside = (
        0.1 + _tissue(random, scenes, shape) + between(random, 0.01, 0.5) * np.minimum(spots, 30)
    )
    glow = blurred(cells * inside, between(random, 0.5, 2))
    return glow + 0.1 * ndimage.uniform_filter(glow, 21) + between(random, 0.003, 0.5)


def _smooth(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    slope = random.uniform(1.2, 3)
    field = sum(smooth_field(random, shape, 2**k) / 2 ** (k * slope) for k in range(1, 6))
    return np.exp(field * 2**slope * between(random, 0.05, 2))


def _recorded(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    """A crop of a real picture. Reducing it, or else a slight blur, quiets its own noise."""
    picture = scenes.field[random.integers(len(scenes.field))]
    if picture.ndim == 3:
        picture = picture[..., random.integers(min(picture.shape[2], 3))]
    picture = picture.T if random.random() < 0.5 else picture
    most = min(have // need for have, need in zip(picture.shape, shape, strict=True))
    if not most:
        return _cells(random, scenes, shape)
    factor = int(random.integers(1, min(most, 5) + 1))
    top, left = (
        random.integers(h - n * factor + 1) for h, n in zip(picture.shape, shape, strict=True)
    )
    crop = picture[top : top + shape[0] * factor, left : left + shape[1] * factor]
    crop = crop.reshape(shape[0], factor, shape[1], factor).mean(axis=(1, 3))
    crop = blurred(crop, 0.6) if factor == 1 and random.random() < 0.5 else crop
    crop = np.maximum(crop - np.quantile(crop, 0.005), 0)
    return (crop / (crop.mean() + 1e-20)) ** between(random, 0.8, 1.25) + between(random, 0.01, 1)


def _lamps(random: Random, shape: Shape) -> np.ndarray:
    lamps = np.zeros(shape, np.float32)
    for _ in range(round(between(random, 1, 8))):
        top, left, size = *map(random.integers, shape), round(between(random, 2, 20))
        lamps[top : top + size, left : left + size] = between(random, 3, 3000)
    return blurred(lamps, random.choice([0.1, between(random, 0.5, 3)]))
