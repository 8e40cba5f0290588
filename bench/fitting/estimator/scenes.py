"""Clean pictures on a 0–1 scale: the tuning photographs, text, drawings and synthetic fields."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from ...common import load_set
from . import pages
from .chance import Random, Shape, between, blurred, smooth_field

_HELD_OUT = 14  # one photograph in so many


class Scenes:
    """Those that are `held_out` share no photograph and no page with the others."""

    def __init__(self, data: Path, seed: int, held_out: bool) -> None:
        random = np.random.default_rng([seed, held_out])

        def photographs(*names: str) -> list[np.ndarray]:
            every = [image for name in names for image in load_set(data, name).values()]
            return [image for n, image in enumerate(every) if (n % _HELD_OUT == 0) == held_out]

        grey = photographs("tuning", "tuning-more")
        self.grey = [Image.fromarray(image) for image in grey]
        colour = photographs("tuning-colour", "tuning-photos")
        self.colour = [Image.fromarray(image).convert("RGB") for image in colour]
        self.collages = [_collage(random, self.grey, 180) for _ in range(200)]
        self.pages = [pages.text(random) for _ in range(70)]
        self.screenshots = [pages.screenshot(random) for _ in range(150)]
        self.tangles = [pages.tangle(random) for _ in range(120)]
        self.drawings = [pages.drawing(random) for _ in range(200)] + self.tangles[:40]
        busiest = sorted(self.grey, key=_least_detail)[-len(grey) // 8 :]
        self.textures = [*busiest, *(pages.texture(random) for _ in range(70))]
        self.busy_grey = [_collage(random, busiest, 180, 3) for _ in range(40)]
        busiest = sorted(self.colour, key=_least_detail)[-len(colour) // 4 :]
        self.busy_colour = [*busiest, *(_collage(random, busiest, 500) for _ in range(30))]
        files = sorted((data / "field").glob("*.npz"))
        if not files:
            raise SystemExit(f"{data / 'field'}: no NPZ files")
        self.field = [np.nan_to_num(np.load(path)["pixels"].astype(np.float32)) for path in files]

    def draw(self, random: Random, shape: Shape, channels: int) -> np.ndarray:
        """Float32 (channels, H, W)."""
        scene = self.layer(random, shape, channels)
        if random.random() < 0.15:
            top, left = (random.integers(-side // 2, side * 3 // 4) for side in shape)
            bottom, right = top + shape[0] * 3 // 4, left + shape[1] * 3 // 4
            part = np.s_[:, max(top, 0) : bottom, max(left, 0) : right]
            scene[part] = self.layer(random, shape, channels)[part]
        if random.random() < 0.06:
            ink = cropped(random, self.pages + self.drawings, shape, 1.0, 1)
            scene += ink * (random.integers(2) - scene)
        if random.random() < 0.35:  # a dark exposure, or linear light
            scene = np.maximum(scene, 0) ** np.float32(between(random, 0.7, 3))
        if random.random() < 0.3:
            contrast = between(random, 0.1, 1)
            scene = scene * contrast + random.random() ** 2 * (1 - contrast)
        return np.clip(scene, 0, 1, dtype=np.float32)

    def layer(self, random: Random, shape: Shape, channels: int, kind: str = "") -> np.ndarray:
        kind = kind or random.choice(
            ["photo", "ink", "field", "texture"], p=[0.68, 0.16, 0.1, 0.06]
        )
        if kind == "photo":
            return self._photograph(random, shape, channels)
        if kind == "texture":
            grey = cropped(random, self.textures, shape, between(random, 0.7, 1.5), 1)
            return grey * random.uniform(0.6, 1, (channels, 1, 1)).astype(np.float32)
        if kind == "ink":
            pool = self.pages if random.random() < 0.5 else self.drawings
            zoom = 1.0 if random.random() < 0.6 else between(random, 0.6, 2)
            ink = cropped(random, pool, shape, zoom, 1)
            if random.random() < 0.5:
                ink = blurred(ink, between(random, 0.3, 1.2))
        else:
            ink = _field(random, shape)[None]
        ends = random.random((2, channels, 1, 1)) * random.choice([0, 0.15, 0.4])
        dark, light = ends[0], 1 - ends[1]
        if random.random() < (0.6 if kind == "ink" else 0.15):
            dark, light = light, dark
        scene = dark + (light - dark) * ink
        if random.random() < 0.2:  # ink on flat colours
            regions = np.digitize(
                smooth_field(random, shape, random.integers(3, 9)), (-0.7, 0, 0.7)
            )
            scene = scene + (1 - ink) * (random.random((channels, 4))[:, regions] - dark)
        if random.random() < 0.2:
            scene = scene * (0.9 + 0.06 * smooth_field(random, shape, 3))
        return scene.astype(np.float32)

    def _photograph(self, random: Random, shape: Shape, channels: int) -> np.ndarray:
        zooms = 1.0, between(random, 0.5, 1), between(random, 1, 4)
        zoom = random.choice(zooms, p=(0.42, 0.28, 0.3))
        fits = max(shape) / zoom <= 180
        in_colour = channels == 3 or random.random() < 0.3
        pool = self.colour if in_colour else self.grey if fits else self.collages
        scene = cropped(random, pool, shape, zoom, channels)
        if channels == 3:
            grey = scene.mean(axis=0)
            scene = (scene - grey)[random.permutation(3)] * between(random, 0.4, 2.5)
            if random.random() < 0.25:  # the grey pictures borrow colour
                other = cropped(random, self.grey if fits else self.collages, shape, zoom, 1)
                scene = blurred(scene, 2) * (0.3 + other) + 0.15 * (other - 0.5) * _tint(random)
                grey = other[0]
            scene = scene + grey
        if random.random() < 0.12:
            scene = scene + (scene - blurred(scene, 1)) * random.uniform(-1, 1.2)
        return scene.astype(np.float32)


def _collage(random: Random, pool: list[Image.Image], side: int, count: int = 2) -> Image.Image:
    page = Image.new(pool[0].mode, (side * count,) * 2)
    for row, column in np.ndindex(count, count):
        page.paste(pool[random.integers(len(pool))], (column * side, row * side))
    return page


def _least_detail(image: Image.Image) -> float:
    detail = ndimage.uniform_filter(np.abs(np.diff(np.asarray(image.convert("F")))), 8)
    return float(np.quantile(detail, 0.1))


def _tint(random: Random) -> np.ndarray:
    return random.standard_normal((3, 1, 1)).astype(np.float32)


def cropped(
    random: Random, pool: list[Image.Image], shape: Shape, zoom: float, channels: int
) -> np.ndarray:
    image = pool[random.integers(len(pool))]
    zoom = max(zoom, max(shape) / min(image.size))
    height, width = (min(int(np.ceil(side / zoom)), min(image.size)) for side in shape)
    top, left = (
        int(random.integers(spare + 1)) for spare in (image.height - height, image.width - width)
    )
    part = np.atleast_3d(np.asarray(image.crop((left, top, left + width, top + height)), "f4"))
    part = part.transpose(2, 0, 1) if channels == 3 else part.mean(axis=2)[None]
    part = part.swapaxes(1, 2) if height == width and random.random() < 0.5 else part
    if (height, width) != shape:
        way = Image.Resampling.LANCZOS if random.random() < 0.6 else Image.Resampling.BICUBIC
        if zoom < 0.8 and random.random() < 0.25:  # aliased, as by a sensor with no filter
            way = Image.Resampling.NEAREST
        part = np.array([Image.fromarray(plane).resize(shape[::-1], way) for plane in part])
    return part[:, :: random.choice([1, -1]), :: random.choice([1, -1])] / 255


def _field(random: Random, shape: Shape) -> np.ndarray:
    rows, columns = np.indices(shape, np.float32)
    field: Any
    match random.integers(7):
        case 0:  # stars, beads and spots
            points = (random.random(shape) < between(random, 5e-4, 1e-2)) * random.random(
                shape
            ) ** 3
            field = blurred(points, between(random, 0.7, 3)) + 1e-4 * smooth_field(random, shape, 3)
        case 1:  # cells
            field = smooth_field(random, shape, round(between(random, 4, 16)))
            detail = 1 + 0.25 * smooth_field(random, shape, max(shape) // 7 + 2)
            field = np.clip(4 * (field - random.uniform(0, 1)), 0, 1) * detail
        case 2:  # terrain
            slope = random.uniform(1, 1.8)
            field = sum(smooth_field(random, shape, 2**k) / 2 ** (k * slope) for k in range(1, 7))
        case 3:  # gratings, chequers and rings
            a, b = random.normal(0, between(random, 0.05, 0.9), 2)
            phase = a * rows + b * columns if random.random() < 0.6 else a * np.hypot(rows, columns)
            field = np.sin(phase) * (np.sin(b * rows - a * columns) if random.random() < 0.4 else 1)
            field = field > random.uniform(-0.8, 0.8) if random.random() < 0.5 else field
        case 4:  # a map of regions or contours
            field = smooth_field(random, shape, round(between(random, 3, 14))) * between(
                random, 1, 5
            )
            field = np.floor(field) if random.random() < 0.5 else field % 1 < 0.15
        case 5:
            field = smooth_field(random, shape, round(between(random, 2, 8)))
        case _:
            return np.full(shape, random.random(), np.float32)
    field = np.asarray(field, np.float32)
    return (field - field.min()) / (np.ptp(field) + 1e-12)
