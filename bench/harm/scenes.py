"""Clean pictures, text and drawings for `bench.harm`, as (H, W, 3) on the 0–255 scale."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import skimage.data
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

T = TypeVar("T")
Described = tuple[np.ndarray, str]

SETS = ("set12", "bsd100", "colour")
# These ship inside scikit-image, so nothing is downloaded.
SAMPLES = ("astronaut", "brick", "camera", "cell", "chelsea", "coffee", "coins", "grass", "moon")
WORDS = "The quick survey of 1987 found (Table 4) that 63% were mixed; JUMP by z = 0.25, if dry."


def pick(rng: Generator, options: Sequence[T]) -> T:
    return options[int(rng.integers(len(options)))]


def any_colour(rng: Generator, low: int = 0, high: int = 255) -> tuple[int, ...]:
    return tuple(rng.integers(low, high + 1, 3).tolist())


def paper_and_ink(rng: Generator) -> tuple[tuple[int, ...], tuple[int, ...], str]:
    light, dark = (255, 255, 255), (0, 0, 0)
    tones = (light, dark) if rng.random() < 0.5 else (any_colour(rng, 190), any_colour(rng, 0, 70))
    if rng.random() < 0.65:
        return tones[0], tones[1], "dark on light"
    return tones[1], tones[0], "light on dark"


def picture(rng: Generator, height: int, width: int, data: Path) -> Described:
    source = pick(rng, (*SETS, "skimage"))
    if source == "skimage":
        name = pick(rng, SAMPLES)
        image = Image.fromarray(getattr(skimage.data, name)())
    else:
        path = pick(rng, sorted((data / source).glob("*.png")))
        name, image = path.stem, Image.open(path)
    top, left = rng.integers(image.height - height + 1), rng.integers(image.width - width + 1)
    crop = np.asarray(image.convert("RGB"), float)[top : top + height, left : left + width]
    return crop, f"{source}/{name}"


def text(rng: Generator, height: int, width: int) -> Described:
    paper, ink, tones = paper_and_ink(rng)
    size = pick(rng, (9, 11, 13, 16, 22, 32))
    page = Image.new("RGB", (width, height), paper)
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(size)
    pen.fontmode = pick(rng, ("L", "L", "1"))
    margin = pick(rng, (1, 6, 20))
    for top in range(margin, height - margin, round(size * rng.uniform(1.05, 1.8))):
        pen.text((margin, top), " ".join(rng.choice(WORDS.split(), 20)), ink, font)
    blur = pick(rng, (0, 0, 0.5, 0.9))
    pixels = ndimage.gaussian_filter(np.asarray(page, float), (blur, blur, 0))
    return pixels, f"{size} px text, {tones}, blur {blur}"


def drawing(rng: Generator, height: int, width: int) -> Described:
    kind = pick(rng, ("line art", "chart", "flat shapes", "map", "gradient"))
    if kind == "gradient":
        rows, columns = np.indices((height, width))
        distance = np.hypot(rows - rng.uniform(-1, 2) * height, columns - rng.uniform(0, width))
        share = (distance / distance.max())[..., None]
        return share * any_colour(rng) + (1 - share) * any_colour(rng), kind
    paper, ink, tones = paper_and_ink(rng)
    zoom = pick(rng, (1, 3))  # Drawing larger and then reducing smooths the edges.
    size = np.array([width, height]) * zoom
    page = Image.new("RGB", tuple(size.tolist()), paper)
    {"line art": line_art, "chart": chart, "flat shapes": flat_shapes, "map": contour_map}[kind](
        rng, page, ink, zoom
    )
    return np.asarray(page.reduce(zoom), float), f"{kind}, {tones}"


def points(rng: Generator, page: Image.Image, count: int) -> list[float]:
    return (rng.random((count, 2)) * page.size).ravel().tolist()


def line_art(rng: Generator, page: Image.Image, ink: tuple[int, ...], zoom: int) -> None:
    pen = ImageDraw.Draw(page)
    for _ in range(rng.integers(3, 25)):
        stroke = zoom * pick(rng, (1, 1, 2))
        pen.line(points(rng, page, 3), ink, stroke)
        pen.circle(points(rng, page, 1), zoom * rng.uniform(3, 50), outline=ink, width=stroke)
    if rng.random() < 0.4:
        for left in range(0, page.width // 2, zoom * pick(rng, (3, 5, 8))):
            pen.line((left, 0, 0, left), ink, zoom)


def chart(rng: Generator, page: Image.Image, ink: tuple[int, ...], zoom: int) -> None:
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(9 * zoom)
    step, axis = zoom * int(rng.integers(12, 30)), 20 * zoom
    for top in range(step, page.height, step):
        pen.line((axis, top, page.width, top), (150, 150, 150), zoom)
        pen.text((zoom, top - 5 * zoom), str(page.height - top), ink, font)
    pen.line((axis, 0, axis, page.height), ink, zoom)
    if rng.random() < 0.5:
        for left in range(axis + 3 * zoom, page.width, step):
            bar = (left, rng.uniform(0, page.height), left + 0.6 * step, page.height)
            pen.rectangle(bar, any_colour(rng), ink, zoom)
    across = np.arange(axis, page.width, 2 * zoom)
    for _ in range(rng.integers(1, 4)):
        walk = page.height / 2 + 5 * zoom * rng.standard_normal(len(across)).cumsum()
        pen.line(np.column_stack([across, walk]).ravel().tolist(), any_colour(rng), zoom)


def flat_shapes(rng: Generator, page: Image.Image, ink: tuple[int, ...], zoom: int) -> None:
    pen, outline = ImageDraw.Draw(page), pick(rng, (None, ink))
    for _ in range(rng.integers(2, 12)):
        pen.polygon(points(rng, page, 4), any_colour(rng), outline, zoom)
        pen.circle(points(rng, page, 1), zoom * rng.uniform(4, 35), any_colour(rng), outline, zoom)


def contour_map(rng: Generator, page: Image.Image, ink: tuple[int, ...], zoom: int) -> None:
    land = ndimage.gaussian_filter(rng.standard_normal(page.size[::-1]), zoom * rng.uniform(6, 16))
    zones = np.digitize(land, np.linspace(land.min(), land.max(), 7)[1:-1])
    pixels = rng.integers(90, 256, (6, 3), np.uint8)[zones]
    pixels[ndimage.maximum_filter(zones, zoom + 1) != zones] = ink
    page.paste(Image.fromarray(pixels))
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(10 * zoom)
    for _ in range(6):
        left, top = points(rng, page, 1)
        pen.text((left, top), pick(rng, WORDS.split()), ink, font)
    pen.line(points(rng, page, 5), (200, 40, 40), 2 * zoom)


def scene(rng: Generator, data: Path) -> Described:
    """One element, or one with another set into it."""

    def element(height: int, width: int) -> Described:
        if rng.random() < 0.45:
            return picture(rng, height, width, data)
        return pick(rng, (text, drawing))(rng, height, width)

    size = rng.integers(96, 193, 2)
    pixels, description = element(*size.tolist())
    if rng.random() < 0.3:
        height, width = (size * rng.uniform(0.35, 0.8, 2)).astype(int).tolist()
        top, left = rng.integers(size - (height, width) + 1)
        pixels[top : top + height, left : left + width], inset = element(height, width)
        description += f" + {inset}"
    return pixels, description
