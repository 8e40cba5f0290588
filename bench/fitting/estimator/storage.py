"""What happens to a picture after it is taken. None of it depends on whether it has noise."""

import io
from collections.abc import Callable
from typing import Any

import av
import numpy as np
from PIL import Image

from .chance import Random, between, blurred
from .noises import Noisy


def enlarge(random: Random, noisy: Noisy) -> Noisy:
    height, width = noisy.seen.shape[1:]
    zoom = random.choice([2, 2, between(random, 1.15, 3.5)])
    way = Image.Resampling(random.choice([0, 1, 2, 3], p=(0.08, 0.25, 0.25, 0.42)))

    def enlarged(planes: np.ndarray) -> np.ndarray:
        box, images = (0, 0, width / zoom, height / zoom), map(Image.fromarray, planes.astype("f4"))
        return np.array([image.resize((width, height), way, box) for image in images])

    return _filtered(noisy, enlarged)


def sharpen(random: Random, noisy: Noisy) -> Noisy:
    amount, radius = between(random, 0.25, 2.2), between(random, 0.5, 2)
    return _filtered(noisy, lambda planes: planes + amount * (planes - blurred(planes, radius)))


def resample(random: Random, noisy: Noisy) -> Noisy:
    return (enlarge if random.random() < 0.7 else sharpen)(random, noisy)


def _filtered(noisy: Noisy, step: Callable[[np.ndarray], np.ndarray]) -> Noisy:
    if noisy.level is None:
        noisy.seen, noisy.noise, noisy.white = step(noisy.seen), step(noisy.noise), False
        noisy.even = None if noisy.even is None else step(noisy.even)
    return noisy


def store(random: Random, noisy: Noisy, lossy_odds: float) -> Noisy:
    """Round and clip to 8 bits, and perhaps compress."""
    has_noise, clean = noisy.noise.any(), noisy.seen - noisy.noise
    rounded = np.rint(noisy.seen * 255) / 255
    noisy.seen = rounded.clip(0, 1)
    if has_noise:
        noisy.noise = rounded - clean
    if random.random() < lossy_odds:
        options = _lossy_options(random)
        before, noisy.seen = noisy.seen, _compressed(noisy.seen, options)
        if has_noise:
            # What compression does to the clean picture is not counted as noise.
            error = noisy.seen - _compressed(clean, options)
            noisy.noise = error + (rounded - before)
            noisy.white = False
    return noisy


def _lossy_options(random: Random) -> dict[str, Any]:
    if random.random() < 0.08:
        return {"format": "WEBP", "method": 0, "quality": random.uniform(50, 97)}
    usual = random.random() < 0.4
    quality = random.integers(70, 96) if usual else 100 - between(random, 1, 65)
    subsampling = random.choice(3, p=(0.3, 0.25, 0.45))
    return {"format": "JPEG", "subsampling": int(subsampling), "quality": round(float(quality))}


def _bytes(planes: np.ndarray) -> np.ndarray:
    """As (H, W, 3) or (H, W)."""
    pixels = np.rint(planes * 255).clip(0, 255).astype(np.uint8)
    return np.ascontiguousarray(pixels.transpose(1, 2, 0)) if len(planes) == 3 else pixels[0]


def _planes(pixels: Any, channels: int) -> np.ndarray:
    return np.atleast_3d(np.asarray(pixels, np.float32)).transpose(2, 0, 1)[:channels] / 255


def _compressed(planes: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    file = io.BytesIO()
    Image.fromarray(_bytes(planes)).save(file, **options)
    return _planes(Image.open(file), len(planes))


def through_h264(frames: list[np.ndarray], crf: int) -> list[np.ndarray]:
    channels, height, width = frames[0].shape
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.options, encoder.thread_count, decoder.thread_count = {"crf": str(crf)}, 1, 1
    packets = []
    for number, planes in enumerate(frames):
        pixels = _bytes(np.broadcast_to(planes, (3, height, width)))
        frame = av.VideoFrame.from_ndarray(pixels, "rgb24")
        frame.pts = number
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    decoded = [frame for packet in [*packets, None] for frame in decoder.decode(packet)]
    return [_planes(frame.to_ndarray(format="rgb24"), channels) for frame in decoded]
