"""Simulated noise, on pictures (C, H, W) whose scale is 0–1."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .chance import Random, between, blurred, smooth_field

_LUMA = np.array([[0.299, 0.587, 0.114], [-0.169, -0.331, 0.5], [0.5, -0.419, -0.081]], "f4")
_RGB = np.linalg.inv(_LUMA)
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4
_TENT = np.array([0.5, 1, 0.5], np.float32)


@dataclass
class Noisy:
    seen: np.ndarray
    noise: np.ndarray
    """What was added, before any clipping."""
    white: bool = False
    uniform: bool = False
    processed: bool = False
    level: np.ndarray | None = None
    """The (H, W) σ of a typical intensity, if it varies with position."""
    even: np.ndarray | None = None
    """The noise at one level, where its level spans decades. The spectrum is read from this."""
    separate: bool = False
    speckle: bool = False


def gaussian(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    noise = random.standard_normal(shape, np.float32)
    if len(noise) == 3 and random.random() < 0.25:
        if random.random() < 0.4:
            return noise * random.uniform(0.8, 1.2, (3, 1, 1)).astype(np.float32)
        shared = np.float32(min(random.uniform(0, 1.2), 1))
        return noise * np.sqrt(1 - shared) + random.standard_normal(shape[1:], "f4") * shared**0.5
    return noise


def _sigma(random: Random) -> float:
    return between(random, 0.6, 70) / 255 if random.random() < 0.5 else between(random, 3, 35) / 255


def none(random: Random, clean: np.ndarray) -> Noisy:
    return Noisy(clean.copy(), np.zeros_like(clean))


def white_noise(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Of σ 1, and now and then with heavy tails or none."""
    noise, choice = gaussian(random, shape), random.random()
    if choice < 0.09:
        noise *= np.exp(random.uniform(0.2, 0.7) * random.standard_normal(shape, np.float32))
    elif choice < 0.12:
        noise = random.random(shape, np.float32) - np.float32(0.5)
    return noise / noise.std()


def white(random: Random, clean: np.ndarray, sigma: float | None = None) -> Noisy:
    noise = white_noise(random, clean.shape) * (sigma or _sigma(random))
    return Noisy(clean + noise, noise, white=True, uniform=True)


def by_intensity(random: Random, clean: np.ndarray) -> Noisy:
    light, choice = np.maximum(clean, 0), random.random()
    if choice < 0.65:
        peak = between(random, 1.5, 3000) if random.random() < 0.5 else between(random, 8, 300)
        counts = random.poisson(light * peak).astype(np.float32)
        if random.random() < 0.25:  # a photomultiplier's pulses vary
            counts += np.sqrt(counts) * random.standard_normal(clean.shape, np.float32) * 0.5
        if random.random() < 0.6:
            counts += random.standard_normal(clean.shape, np.float32) * between(random, 0.2, 4)
        noise = counts / peak - light
    elif choice < 0.85:
        looks = between(random, 1, 400)
        noise = light * speckle(random, clean.shape, looks)
    else:
        noise = gaussian(random, clean.shape) * _sigma(random) * _curve(random, clean)
    return Noisy(light + noise, noise, white=True, speckle=0.65 <= choice < 0.85)


def speckle(random: Random, shape: tuple[int, ...], looks: float) -> np.ndarray:
    """Relative to the light. The channels may share it."""
    shape = shape if random.random() < 0.6 else (1, *shape[1:])
    return random.standard_gamma(looks, shape, np.float32) / looks - 1


def _curve(random: Random, clean: np.ndarray) -> np.ndarray:
    """A factor on σ that follows intensity, as a camera's tone curve makes it."""
    steps = np.cumsum(random.normal([0.25, 0, -0.1, -0.15, -0.2], 0.25)) * random.uniform(0.3, 1.3)
    factors = np.exp(np.interp(np.arange(64), [0, 6, 16, 30, 46, 63], [0, *steps]), dtype="f4")
    return (factors / factors.mean()).take((clean.mean(axis=0) * 63).astype(int), mode="clip")


def _shaped(noise: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    shaped = fft.irfft2(fft.rfft2(noise) * amplitude.astype(np.float32), noise.shape[-2:])
    return shaped / shaped.std()


def _frequencies(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return fft.fftfreq(shape[-2]).astype("f4")[:, None], fft.rfftfreq(shape[-1]).astype("f4")


def back_projected(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    """A CT scan's noise: a ramp under the scanner's window, in streaks whose direction turns."""
    down, across = _frequencies(shape)
    radius = np.hypot(down, across)
    reach = np.minimum(radius / between(random, 0.2, 0.9), 1)
    window = np.abs(np.cos(np.pi / 2 * reach)) ** random.uniform(0.3, 2.5)
    amplitude = np.sqrt(radius + 0.004) * (window + between(random, 0.002, 0.1))
    direction = random.uniform(0, 7) + random.uniform(0, 2) * smooth_field(random, shape[1:], 3)
    spectrum, noise = fft.rfft2(gaussian(random, shape)) * amplitude, np.zeros(shape, np.float32)
    streakiness = random.uniform(0, 1.4)
    for angle in np.arange(4, dtype=np.float32) * np.pi / 2:
        sector = np.maximum(np.cos(2 * np.arctan2(down, across) - angle), 0) ** 2
        weight = np.exp(streakiness * np.cos(direction - angle))
        noise += weight * fft.irfft2(spectrum * sector, shape[1:])
    return noise / noise.std()


def grain_noise(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    """Correlated, of σ near 1."""
    noise, choice = gaussian(random, shape), random.random()
    down, across = _frequencies(shape)
    if choice < 0.45:
        noise = blurred(noise, between(random, 0.4, 1.8))
    elif choice < 0.67:
        widths = between(random, 0.5, 4), random.choice([0, random.uniform(0, 0.7)])
        noise = blurred(noise, widths[:: random.choice([1, -1])])
    elif choice < 0.73:
        noise = ndimage.uniform_filter(
            noise, (1, *random.permutation([2, int(random.integers(1, 4))]))
        )
    elif choice < 0.77:
        noise = back_projected(random, shape)
    elif choice < 0.82:  # sharpened
        radius = np.hypot(down, across)
        cutoff = between(random, 0.25, 1)
        noise = _shaped(
            noise, (radius + 0.05) ** random.random() * np.exp(-((radius / cutoff) ** 2))
        )
    elif choice < 0.9:  # enlarged
        cutoff = random.uniform(0.18, 0.42)
        noise = _shaped(noise, 1 / (1 + (down / cutoff) ** 8) / (1 + (across / cutoff) ** 8))
    else:
        noise = _shaped(noise, _falling(random, np.hypot(down, across), 0.1, 0.5))
    noise /= noise.std()
    if random.random() < 0.55:
        noise += gaussian(random, shape) * between(random, 0.03, 0.8)
    return noise


def grain(random: Random, clean: np.ndarray, sigma: float | None = None) -> Noisy:
    noise = grain_noise(random, clean.shape) * (sigma or min(_sigma(random), 0.15))
    uniform = random.random() < 0.7
    if not uniform:
        light = np.maximum(clean, 0) + between(random, 0.003, 0.3)
        noise *= np.sqrt(light / light.mean()) if random.random() < 0.7 else _curve(random, clean)
    return Noisy(clean + noise, noise, uniform=uniform)


def _falling(random: Random, radius: np.ndarray, low: float, high: float) -> np.ndarray:
    """An amplitude that halves somewhere from `low` to `high`, as noise reduction leaves it."""
    amplitude = np.exp(-0.7 * (radius / between(random, low, high)) ** random.uniform(1, 2.5))
    return amplitude * (1 + random.uniform(0, 0.9) * np.exp(-radius / between(random, 0.03, 0.15)))


def developed(random: Random, clean: np.ndarray) -> Noisy:
    """What a camera's noise reduction leaves: coarse, coarser in chroma, and stronger at edges."""
    radius = np.hypot(*_frequencies(clean.shape))
    white = random.standard_normal(clean.shape, np.float32)
    noise = _shaped(white[:1], _falling(random, radius, 0.12, 0.5))
    if len(clean) == 3:
        chroma = _shaped(white[1:], _falling(random, radius, 0.04, 0.2)) * between(
            random, 0.15, 1.1
        )
        chroma[0] *= between(random, 0.7, 1.4)
        chroma[1] += chroma[0] * random.uniform(-0.5, 0.2)
        noise = np.concatenate([noise, chroma])
    if random.random() < 0.7:
        grey = clean.mean(axis=0)
        busy = blurred(np.abs(grey - blurred(grey, 1.5)), 2)
        noise *= 1 + between(random, 0.2, 1.6) * np.tanh(busy / between(random, 0.01, 0.06))
    if random.random() < 0.5:
        noise[0] *= np.exp(between(random, 0.1, 0.4) * _shaped(white[0, ::-1], radius < 0.12))
    noise *= between(random, 0.8, 14) / 255 * _curve(random, clean)
    noise = _mixed(_RGB, noise) if len(clean) == 3 else noise
    return Noisy(clean + noise, noise, processed=True)


def _mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    return np.einsum("ab,bhw->ahw", matrix.astype(np.float32), planes)


def camera(random: Random, clean: np.ndarray, loudest: float = 1.5e-2) -> Noisy:
    """A Bayer sensor's shot and read noise, through the steps that make a picture of it."""
    rows, columns = np.indices(clean.shape[1:])
    sites = (rows % 2 + columns % 2 == np.arange(3)[:, None, None]).astype(np.float32)
    balance = np.array([random.uniform(1.3, 2.4), 1, random.uniform(1.3, 2.4)], "f4")[:, None, None]
    saturation = random.uniform(1.1, 2)
    matrix = saturation * np.eye(3) + (1 - saturation) * random.dirichlet([4, 8, 3], 3)
    linear = np.clip(np.broadcast_to(clean, sites.shape), 0, None) ** np.float32(2.2)
    raw = (_mixed(np.linalg.inv(matrix), linear) / balance * sites).sum(axis=0)
    shot = between(random, 5e-5, loudest)
    deviation = np.sqrt(shot * np.maximum(raw, 0) + (shot * between(random, 0.5, 4)) ** 2)
    noisy = raw + deviation * random.standard_normal(raw.shape, np.float32)
    if random.random() < 0.5:
        noisy = np.maximum(noisy, 0)
    green, *red_blue = np.roll(np.stack([raw, noisy]) * (sites * balance)[:, None], -1, axis=0)
    green = ndimage.correlate(green, _CROSS[None], mode="mirror")
    sharp = random.choice([0, 0.6, 1])  # how far red and blue follow green's detail
    blue, red = (
        _tent(plane - sharp * green * site) + sharp * green
        for plane, site in zip(red_blue, sites[::-2], strict=True)
    )
    pictures = []
    smoothing, sharpening = between(random, 0.3, 3), random.uniform(-0.5, 1.2)
    finished = random.random() < 0.5
    for channels in np.stack([red, green, blue], axis=1):
        light = _mixed(matrix, channels)
        curved = 1.055 * np.maximum(light, 0.0031) ** np.float32(1 / 2.4) - 0.055
        picture = np.maximum(curved + 12.92 * np.minimum(light - 0.0031, 0), -0.1)
        if finished:
            planes = _mixed(_LUMA, picture)
            planes[0] += sharpening * (planes[0] - blurred(planes[0], 1))
            planes[1:] = blurred(planes[1:], smoothing)
            picture = _mixed(_RGB, planes)
        pictures.append(picture if len(clean) == 3 else _mixed(_LUMA[:1], picture))
    return Noisy(pictures[1], pictures[1] - pictures[0], processed=True)


def _tent(planes: np.ndarray) -> np.ndarray:
    for axis in (-2, -1):
        planes = ndimage.correlate1d(planes, _TENT, axis, mode="mirror")
    return planes


def vary(random: Random, noisy: Noisy) -> Noisy:
    """Make the level depend on position."""
    level = _level(random, noisy.seen.shape[1:])
    noisy.seen += noisy.noise * (level - 1)
    noisy.level = level * np.sqrt(np.mean(np.square(noisy.noise)))
    noisy.noise *= level
    return noisy


def _level(random: Random, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = (np.linspace(0, 1, side, dtype=np.float32) for side in shape)
    down, across = rows[:, None] - random.uniform(0.2, 0.8), columns - random.uniform(0.2, 0.8)
    angle = random.choice([random.integers(4) * np.pi / 2, random.uniform(0, 2 * np.pi)])
    along = down * np.cos(angle) + across * np.sin(angle)
    kind = random.integers(8)
    match kind:
        case 0:
            field = down**2 + across**2
            field = field if random.random() < 0.8 else -field
        case 1:
            field = along
        case 2:
            field = smooth_field(random, shape, random.integers(2, 6))
        case 3:
            field = along > 0
        case 4:
            field = random.random(4)[2 * (down > 0) + (across > 0)]
        case 5:  # a ring, as in a penumbra
            radius = np.hypot(down, across * between(random, 0.6, 1.6)) - random.uniform(0, 0.3)
            field = np.exp(-((radius / between(random, 0.04, 0.2)) ** 2))
        case 6:
            field = np.hypot(down, across) < random.uniform(0.15, 0.45)
            field = field if random.random() < 0.5 else ~field
        case _:
            field = (abs(down) < random.uniform(0.15, 0.4)) & (
                abs(across) < random.uniform(0.15, 0.4)
            )
            field = field if random.random() < 0.75 else ~field
    field = np.asarray(field, np.float32)
    field = (field - field.min()) / (np.ptp(field) + 1e-9)
    least = 0.0 if random.random() < (0.6 if kind == 5 else 0.2) else 1 / between(random, 1.3, 12)
    return ((least + (1 - least) * field) * between(random, 1, 2)).astype(np.float32)
