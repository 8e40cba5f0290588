"""The pictures that people own. Most are clean, and the noisy ones are stored the same way."""

from functools import partial

import numpy as np
from scipy import ndimage

from rrc_gpu.noise.stacks import without_detail

from . import noises
from .chance import Random, Shape, between, blurred, smooth_field
from .noises import Noisy
from .scenes import Scenes, cropped
from .storage import enlarge, sharpen, store, through_h264

_FRAMES = 5


def simulate(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    kinds = (_photograph, _screenshot, _drawing, _film)
    return kinds[random.choice(len(kinds), p=(0.72, 0.09, 0.11, 0.08))](random, scenes, shape)


def _photograph(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    clean = (_outdoors if random.random() < 0.33 else _snapshot)(random, scenes, shape)
    if random.random() < 0.12:
        clean = clean.mean(axis=0, keepdims=True)
    kinds = (noises.none, noises.camera, noises.developed, noises.white, noises.grain)
    noisy = kinds[random.choice(len(kinds), p=(0.56, 0.2, 0.14, 0.05, 0.05))](random, clean)
    if random.random() < 0.05:
        enlarge(random, noisy)
    if random.random() < 0.25:
        sharpen(random, noisy)
    return store(random, noisy, lossy_odds=0.7)


def unreduced(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """A camera's picture at its full size, whose lens leaves it softer than its pixels."""
    zoom = between(random, 1.3, 5) if random.random() < 0.8 else 1
    clean = cropped(random, scenes.colour, shape, zoom, 3).clip(0, 1)
    clean = blurred(clean, between(random, 0.4, 1.5))
    clean = (clean * between(random, 0.2, 1.2) if random.random() < 0.5 else clean).clip(0, 1)
    loud_camera = partial(noises.camera, loudest=0.04)
    kinds = (noises.none, noises.camera, loud_camera, noises.developed)
    noisy = kinds[random.choice(len(kinds), p=(0.25, 0.25, 0.25, 0.25))](random, clean)
    if random.random() < 0.15:
        sharpen(random, noisy)
    return store(random, noisy, lossy_odds=0.5)


def changing(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """What `without_detail` leaves of a film or a volume whose scene moves or changes."""
    channels = random.choice([1, 1, 3])
    scene, other = (scenes.layer(random, shape, channels, "photo") for _ in range(2))
    flow = np.array([smooth_field(random, shape, random.integers(2, 9)) for _ in "yx"])
    flow *= between(random, 0.05, 2) * (flow[::-1] > random.uniform(-2, 1))
    fading = between(random, 0.005, 0.2) * (random.random() < 0.25) * (other - scene)
    places = (np.indices(shape) + t * flow for t in range(_FRAMES))
    clean = [
        np.array([ndimage.map_coordinates(plane, at, order=1, mode="mirror") for plane in scene])
        + t * fading
        for t, at in enumerate(places)
    ]
    return _filmed(random, clean, 0, noisy_odds=0.4, coded_odds=0.6, bare_odds=1)


def _snapshot(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    zoom = random.choice([1, between(random, 0.3, 1), between(random, 1, 3)], p=(0.5, 0.35, 0.15))
    scene = cropped(random, scenes.colour, shape, zoom, 3)
    if random.random() < 0.5:  # graded
        grey = scene.mean(axis=0)
        scene = grey + (scene - grey)[random.permutation(3)] * between(random, 0.3, 1.6)
        scene = np.maximum(scene, 0) ** np.float32(between(random, 0.7, 1.6))
        scene *= between(random, 0.7, 1.3)
    return scene.clip(0, 1)


def _outdoors(random: Random, scenes: Scenes, shape: Shape) -> np.ndarray:
    """Gravel, leaves and fur, seen from so far that no part is flat."""
    if random.random() < 0.35:
        return cropped(random, scenes.busy_colour, shape, between(random, 0.25, 1), 3).clip(0, 1)
    scene = blurred(_snapshot(random, scenes, shape), between(random, 0.3, 3))
    scene = scene * 0.8 + between(random, 0.02, 0.3) * random.uniform(0.5, 1, (3, 1, 1))
    border = smooth_field(random, shape, random.integers(2, 6))
    for region in border > 0, (border <= 0) & (border > -between(random, 0.7, 5)):
        pool = (scenes.busy_grey, scenes.busy_colour, scenes.textures)[random.integers(3)]
        detail = cropped(random, pool, shape, between(random, 0.28, 1), 1)
        detail -= blurred(detail, between(random, 1, 5))
        detail /= (blurred(np.abs(detail), 5) + 0.003) ** np.float32(random.uniform(0.3, 1))
        detail *= between(random, 0.05, 0.5) / (detail.std() + 1e-6)
        tint = 1 + random.normal(0, 0.12, (3, 1, 1))
        scene = scene * np.exp(region * tint * detail.clip(-2, 1.2))
    return scene.clip(0, 1).astype(np.float32)


def _screenshot(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    zoom = 1 if random.random() < 0.75 else between(random, 0.6, 1.5)
    clean = cropped(random, scenes.screenshots, shape, zoom, 3).clip(0, 1)
    return store(random, _seldom_noisy(random, clean), lossy_odds=0.8)


def _drawing(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    zoom = 1 if random.random() < 0.7 else between(random, 0.6, 1.5)
    ink = cropped(random, scenes.tangles, shape, zoom, 1).clip(0, 1)
    margins = random.random((2, random.choice([1, 1, 3]), 1, 1)) * random.choice([0, 0, 0.2, 0.5])
    ink = 1 - ink if random.random() < 0.7 else ink
    clean = (margins[0] + ink * (1 - margins.sum(axis=0))).astype(np.float32)
    return store(random, _seldom_noisy(random, clean), lossy_odds=0.25)


def _seldom_noisy(random: Random, clean: np.ndarray) -> Noisy:
    if random.random() < 0.7:
        return noises.none(random, clean)
    return noises.white(random, clean, between(random, 2, 30) / 255)


def _film(random: Random, scenes: Scenes, shape: Shape) -> Noisy:
    """A frame of a pan through H.264, as it is or as `without_detail` gives it."""
    (height, width), pan = shape, int(random.integers(3))
    scene = scenes.layer(random, (height, width + pan * _FRAMES), random.choice([1, 3]), "photo")
    clean = [scene[..., pan * t : pan * t + width] for t in range(_FRAMES)]
    return _filmed(random, clean, pan, noisy_odds=0.65, coded_odds=1, bare_odds=0.5)


def _filmed(
    random: Random,
    clean: list[np.ndarray],
    pan: int,
    noisy_odds: float,
    coded_odds: float,
    bare_odds: float,
) -> Noisy:
    sigma = between(random, 4, 20) / 255 * (random.random() < noisy_odds)
    grain = noises.gaussian if random.random() < 0.75 else noises.grain_noise
    crf, t = int(random.integers(16, 32)), random.integers(_FRAMES - 1)
    seen = [frame + sigma * grain(random, frame.shape) for frame in clean]
    if is_coded := coded_odds == 1 or random.random() < coded_odds:
        seen = through_h264(seen, crf)
        clean = through_h264(clean, crf) if sigma else seen
    noisy = Noisy(
        seen[t], seen[t] - clean[t], not is_coded and grain is noises.gaussian, not is_coded
    )
    if random.random() >= 1 - bare_odds:
        early, late = (np.rint(255 * x).clip(0, 255).astype(np.uint8) for x in seen[t : t + 2])
        noisy.seen = without_detail(early, late, (0, -pan)) / 255
    return noisy
