"""Pages that are drawn at random: text, screenshots, drawings and textures. Ink is bright."""

import string
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .chance import Random, between

_PAGE = 384
_FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "cmr10")


def text(random: Random) -> Image.Image:
    page = Image.new("L", (_PAGE, _PAGE))
    _write(random, page, [255])
    return page.transpose(Image.Transpose.ROTATE_90) if random.random() < 0.2 else page


def screenshot(random: Random) -> Image.Image:
    """Panes of text in several colours, on light or dark paper."""
    page = Image.new("RGB", (_PAGE, _PAGE))
    for number in range(random.integers(1, 4)):
        paper = random.integers(random.choice([1, 40, 90]), size=3)
        inks = 255 - random.integers(230, size=(random.integers(1, 6), 3)) * random.random((1, 3))
        inks[0] = 255 - random.integers(40)
        if random.random() < 0.6:
            paper, inks = 255 - paper, 255 - inks
        pane = Image.new("RGB", page.size, tuple(paper.tolist()))
        _write(random, pane, [tuple(ink) for ink in inks.astype(int).tolist()], largest=20)
        page.paste(pane, tuple((random.integers(-_PAGE, _PAGE, 2) * bool(number)).tolist()))
    return page


def _write(random: Random, page: Image.Image, inks: list[Any], largest: int = 30) -> None:
    size = round(between(random, 8, largest))
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{random.choice(_FONTS)}.ttf")
    font, pen = ImageFont.truetype(path, size), ImageDraw.Draw(page)
    pen.fontmode = "1" if random.random() < 0.15 else "L"
    letters = list(string.ascii_lowercase * 3 + string.ascii_uppercase + " " * 16 + "0123456789.,")
    ragged = random.random() < 0.4
    for top in range(-4, _PAGE, round(size * between(random, 0.95, 1.6))):
        count = round(2.4 * _PAGE / size * (random.uniform(0.3, 1) if ragged else 1))
        ink = inks[random.integers(len(inks))]
        pen.text((-3, top), "".join(random.choice(letters, count)), ink, font)


def drawing(random: Random) -> Image.Image:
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


def tangle(random: Random) -> Image.Image:
    """Strokes that leave little paper blank, as in engravings, maps and meshes."""
    fine = int(random.integers(1, 5))
    side, width = _PAGE * fine, max(round(fine * between(random, 0.4, 2.5)), 1)
    page, reach = Image.new("L", (side, side)), between(random, 0.02, 1) * side
    pen, bends = ImageDraw.Draw(page), random.choice([0, between(random, 0.05, 1)])
    lean, shaded = random.choice([7, 7, between(random, 0.05, 1)]), random.random() < 0.25
    covered = between(random, 0.15, 1.5)
    for _ in range(min(round(covered * side**2 / (reach * width)), 8000)):
        angles = random.normal(0.7, lean) + np.cumsum(random.normal(0, bends, 8))
        points = np.cumsum([np.cos(angles), np.sin(angles)], axis=1).T * reach / 7
        points += random.uniform(0, side, 2) - points[4]
        pen.line(points.ravel().tolist(), int(random.integers(80, 256)) if shaded else 255, width)
    return page.reduce(fine)


def texture(random: Random) -> Image.Image:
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
