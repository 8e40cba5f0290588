"""Turns pixels of any depth into 8-bit pictures that a page can hold."""

import base64
import io
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

_TAILS = (0.001, 0.999)
_SAMPLES_PER_SIDE = 512
_MOSAIC_COLUMNS = 10
_MOSAIC_ZOOM = 4
MARK = (255, 96, 48)
SECOND_MARK = (255, 214, 64)


class Levels(NamedTuple):
    """The values that are shown as black and as white."""

    black: float
    white: float


def display_levels(planes: np.ndarray, dtype: np.dtype) -> Levels:
    """8-bit pixels stay as they are. Deeper ones seldom fill their type, and are spread."""
    if dtype == np.uint8:
        return Levels(0, 255)
    rows, columns = (max(side // _SAMPLES_PER_SIDE, 1) for side in planes.shape[-2:])
    sample = planes[..., ::rows, ::columns].astype(float)
    sample = sample[np.isfinite(sample)]
    low, high = np.quantile(sample, _TAILS) if sample.size else (0.0, 0.0)
    margin = 0.0 if high > low else abs(high) or 1.0
    return Levels(float(low - margin), float(high + margin))


def picture(planes: np.ndarray, levels: Levels) -> Image.Image:
    """Grey, RGB or CMYK planes (C, H, W) as a picture. NaN is black."""
    shares = (planes.astype(float) - levels.black) / (levels.white - levels.black)
    values = np.rint(255 * np.clip(np.nan_to_num(shares), 0, 1)).astype(np.uint8)
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[len(values)]
    image = Image.merge(mode, [Image.fromarray(plane) for plane in values])
    return image.convert("RGB") if mode == "CMYK" else image


def mosaic(patches: np.ndarray, levels: Levels) -> Image.Image:
    """Patches (m, p, p) side by side and enlarged, with clear gaps between them."""
    step = patches.shape[1] * _MOSAIC_ZOOM + 2
    rows = -(-len(patches) // _MOSAIC_COLUMNS)
    sheet = Image.new("LA", (_MOSAIC_COLUMNS * step - 2, rows * step - 2))
    for index, patch in enumerate(patches):
        row, column = divmod(index, _MOSAIC_COLUMNS)
        enlarged = patch.repeat(_MOSAIC_ZOOM, 0).repeat(_MOSAIC_ZOOM, 1)
        sheet.paste(picture(enlarged[None], levels).convert("LA"), (column * step, row * step))
    return sheet


def outlined(
    image: Image.Image, boxes: np.ndarray, zoom: float, first_apart: bool = True
) -> Image.Image:
    """`image` at `zoom`, with (top, left, height, width) `boxes` drawn."""
    size = tuple(max(round(side * zoom), 1) for side in image.size)
    resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    canvas = image.resize((size[0], size[1]), resampling).convert("RGB")
    draw = ImageDraw.Draw(canvas)
    for index, (top, left, height, width) in reversed(list(enumerate(boxes * zoom))):
        corners = (left, top, left + max(width - 1, 0), top + max(height - 1, 0))
        is_second = first_apart and index
        draw.rectangle(
            corners, outline=SECOND_MARK if is_second else MARK, width=1 if is_second else 2
        )
    return canvas


def data_uri(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def png_uri(image: Image.Image) -> str:
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3)
    return data_uri(file.getvalue(), "image/png")
