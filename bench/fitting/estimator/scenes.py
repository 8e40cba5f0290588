"""Clean pictures on a 0–1 scale: the tuning photographs, text, drawings and synthetic fields."""

import string
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from ...common import load_set

Random = np.random.Generator
_PAGE = 384
_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "cmr10")


def between(random: Random, low: float, high: float) -> float:
    """Uniform by ratio."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def smooth_field(random: Random, shape: tuple[int, ...], cells: int | np.integer) -> np.ndarray:
    coarse = Image.fromarray(random.standard_normal((cells, cells), np.float32))
    return np.asarray(coarse.resize((shape[1], shape[0]), Image.Resampling.BICUBIC))


def blurred(planes: np.ndarray, width: float | tuple[float, ...]) -> np.ndarray:
    return ndimage.gaussian_filter(planes, width, axes=(-2, -1), truncate=3)


class Scenes:
    def __init__(self, data: Path, seed: int) -> None:
        random = np.random.default_rng(seed)
        grey = [*load_set(data, "tuning").values(), *load_set(data, "tuning-more").values()]
        self.grey = [Image.fromarray(image) for image in grey]
        self.colour = [Image.fromarray(image) for image in load_set(data, "tuning-colour").values()]
        self.collages = [
            Image.fromarray(np.block([[grey[k] for k in row] for row in picks]))
            for picks in random.integers(len(grey), size=(200, 2, 2))
        ]
        self.pages = [_text(random) for _ in range(70)]
        self.drawings = [_drawing(random) for _ in range(200)]
        busiest = sorted(grey, key=_least_detail)[-len(grey) // 8 :]
        self.textures = [*map(Image.fromarray, busiest), *(_texture(random) for _ in range(70))]
        files = sorted((data / "field").glob("*.npz"))
        if not files:
            raise SystemExit(f"{data / 'field'}: no NPZ files")
        self.field = [np.nan_to_num(np.load(path)["pixels"].astype(np.float32)) for path in files]

    def draw(self, random: Random, shape: tuple[int, int], channels: int) -> np.ndarray:
        """Float32 (channels, H, W)."""
        scene = self.layer(random, shape, channels)
        if random.random() < 0.15:
            top, left = (random.integers(-side // 2, side * 3 // 4) for side in shape)
            bottom, right = top + shape[0] * 3 // 4, left + shape[1] * 3 // 4
            part = np.s_[:, max(top, 0) : bottom, max(left, 0) : right]
            scene[part] = self.layer(random, shape, channels)[part]
        if random.random() < 0.06:
            ink = _cropped(random, self.pages + self.drawings, shape, 1.0, 1)
            scene += ink * (random.integers(2) - scene)
        if random.random() < 0.35:  # a dark exposure, or linear light
            scene = np.maximum(scene, 0) ** np.float32(between(random, 0.7, 3))
        if random.random() < 0.3:
            contrast = between(random, 0.1, 1)
            scene = scene * contrast + random.random() ** 2 * (1 - contrast)
        return np.clip(scene, 0, 1, dtype=np.float32)

    def layer(
        self, random: Random, shape: tuple[int, int], channels: int, kind: str = ""
    ) -> np.ndarray:
        kind = kind or random.choice(
            ["photo", "ink", "field", "texture"], p=[0.68, 0.16, 0.1, 0.06]
        )
        if kind == "photo":
            return self._photograph(random, shape, channels)
        if kind == "texture":
            grey = _cropped(random, self.textures, shape, between(random, 0.7, 1.5), 1)
            return grey * random.uniform(0.6, 1, (channels, 1, 1)).astype(np.float32)
        if kind == "ink":
            pool = self.pages if random.random() < 0.5 else self.drawings
            zoom = 1.0 if random.random() < 0.6 else between(random, 0.6, 2)
            ink = _cropped(random, pool, shape, zoom, 1)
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

    def _photograph(self, random: Random, shape: tuple[int, int], channels: int) -> np.ndarray:
        zooms = 1.0, between(random, 0.5, 1), between(random, 1, 4)
        zoom = random.choice(zooms, p=(0.42, 0.28, 0.3))
        fits = max(shape) / zoom <= 180
        in_colour = channels == 3 or random.random() < 0.12
        pool = self.colour if in_colour else self.grey if fits else self.collages
        scene = _cropped(random, pool, shape, zoom, channels)
        if channels == 3:
            grey = scene.mean(axis=0)
            scene = (scene - grey)[random.permutation(3)] * between(random, 0.4, 2.5)
            if random.random() < 0.45:  # few pictures have colour, so the others borrow it
                other = _cropped(random, self.grey if fits else self.collages, shape, zoom, 1)
                scene = blurred(scene, 2) * (0.3 + other) + 0.15 * (other - 0.5) * _tint(random)
                grey = other[0]
            scene = scene + grey
        if random.random() < 0.12:
            scene = scene + (scene - blurred(scene, 1)) * random.uniform(-1, 1.2)
        return scene.astype(np.float32)


def _least_detail(image: np.ndarray) -> float:
    detail = ndimage.uniform_filter(np.abs(np.diff(image.astype(np.float32))), 8)
    return float(np.quantile(detail, 0.1))


def _texture(random: Random) -> Image.Image:
    """Small things that hide one another, as in gravel, foliage, grass and fur."""
    side, size = 2 * 256, between(random, 3, 16)
    page, fibres, lean = (
        Image.new("L", (side, side), 100),
        random.random() < 0.6,
        random.normal(size=2),
    )
    pen, count = ImageDraw.Draw(page), round(min(side**2 / size**2 * 2, 12_000))
    starts, tones = random.uniform(0, side, (count, 2)), 255 * random.random(count) ** 1.5
    lengths = size * (0.5 + random.pareto(2.5, (count, 1)).clip(0, 5))
    ends = starts + lengths * ((random.normal(size=(count, 2)) + lean) * 2 if fibres else 1)
    for box, tone in zip(
        np.hstack([starts, ends]).tolist(), tones.astype(int).tolist(), strict=True
    ):
        if fibres:
            pen.line(box, tone, round(size / 4) + 1)
        else:
            pen.ellipse(box, tone)
    return page.reduce(2)


def _tint(random: Random) -> np.ndarray:
    return random.standard_normal((3, 1, 1)).astype(np.float32)


def _cropped(
    random: Random, pool: list[Image.Image], shape: tuple[int, int], zoom: float, channels: int
) -> np.ndarray:
    image = pool[random.integers(len(pool))]
    zoom = max(zoom, max(shape) / min(image.size))
    height, width = (min(int(np.ceil(side / zoom)), min(image.size)) for side in shape)
    top, left = (
        int(random.integers(spare + 1)) for spare in (image.height - height, image.width - width)
    )
    part = np.atleast_3d(np.asarray(image.crop((left, top, left + width, top + height)), "f4"))
    part = part.transpose(2, 0, 1) if channels == 3 else part.mean(axis=2)[None]
    if (height, width) != shape:
        way = Image.Resampling.LANCZOS if random.random() < 0.6 else Image.Resampling.BICUBIC
        if zoom < 0.8 and random.random() < 0.25:  # aliased, as by a sensor with no filter
            way = Image.Resampling.NEAREST
        part = np.array([Image.fromarray(plane).resize(shape[::-1], way) for plane in part])
    return part[:, :: random.choice([1, -1]), :: random.choice([1, -1])] / 255


def _text(random: Random) -> Image.Image:
    page, size = Image.new("L", (_PAGE, _PAGE)), round(between(random, 8, 30))
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{random.choice(_FONTS)}.ttf")
    font, pen = ImageFont.truetype(path, size), ImageDraw.Draw(page)
    pen.fontmode = "1" if random.random() < 0.15 else "L"
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + " " * 16 + "0123456789.,")
    ragged = random.random() < 0.4
    for top in range(-4, _PAGE, round(size * between(random, 0.95, 1.6))):
        count = round(2.4 * _PAGE / size * (random.uniform(0.3, 1) if ragged else 1))
        pen.text((-3, top), "".join(random.choice(letters, count)), 255, font)
    return page.transpose(Image.Transpose.ROTATE_90) if random.random() < 0.2 else page


def _drawing(random: Random) -> Image.Image:
    fine = int(random.choice([1, 3]))
    side, filled = _PAGE * fine, random.choice([0, 0.3, 1])
    page = Image.new("L", (side, side))
    pen, reach = ImageDraw.Draw(page), between(random, 0.03, 0.6) * side
    for _ in range(round(between(random, 15, 150) * (0.3 * side / reach) ** 0.8)):
        points = random.uniform(0, side, 2) + random.normal(0, reach, (3, 2))
        box = [*points.min(axis=0), *points.max(axis=0)]
        fill = int(random.integers(256)) if random.random() < filled else None
        width = round(fine * between(random, 0.7, 3))
        match random.integers(4):
            case 0:
                pen.ellipse(box, fill, 255 if fill is None else fill, width)
            case 1:
                pen.rectangle(box, fill, 255 if fill is None else fill, width)
            case _:
                pen.line([tuple(point) for point in points], 255, width)
    for _ in range(random.poisson(1.0)):  # hatching, ticks and grids
        corner, size = random.uniform(0, side, 2), between(random, 0.1, 0.5) * side
        along = random.permutation([size, size * random.choice([0, random.uniform(-1, 1)])])
        gap = along[::-1] * (1, -1) / np.hypot(*along) * fine * between(random, 2.5, 12)
        for start in corner + gap * np.arange(size / np.hypot(*gap))[:, None]:
            pen.line([*start, *(start + along)], 255, fine)
    return page.reduce(fine)


def _field(random: Random, shape: tuple[int, int]) -> np.ndarray:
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
