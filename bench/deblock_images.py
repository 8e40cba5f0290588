"""JPEGs and drawn test pictures for the deblocking benchmarks and tests."""

import io
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_TEXT = (
    "a block of eight by eight samples is turned into frequencies, each divided by its step and "
    "rounded; sharp edges such as these LETTERS and digits 0123456789 then ring quite visibly."
)


def compress(image: np.ndarray, quality: int, **options: Any) -> bytes:
    stream = io.BytesIO()
    Image.fromarray(image).save(stream, "JPEG", quality=quality, **options)
    return stream.getvalue()


def plain_decode(jpeg: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(jpeg)))


def text_page(height: int = 384, width: int = 512) -> np.ndarray:
    """Black text in several sizes, with rules, on a white page."""
    page = Image.new("L", (width, height), 255)
    draw, generator = ImageDraw.Draw(page), np.random.default_rng(0)
    top, line = 12, 0
    while top < height - 36:
        size = (22, 13, 13, 16, 11, 11)[line % 6]
        words = " ".join(generator.choice(_TEXT.split(), 24))
        draw.text((14, top), words, fill=0, font=ImageFont.load_default(size))
        top, line = top + size * 3 // 2, line + 1
        if line % 6 == 1:
            draw.line((14, top - 3, width - 14, top - 3), fill=0)
    return np.asarray(page)
