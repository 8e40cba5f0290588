"""Denoises and measures the frames of a file, leaving out what is not picture."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ImageFileError
from ..io.pages import Frame
from ..io.retyping import retyped_frame
from ..io.source import ImageFile
from ..noise.model import NoiseModel, parts_of
from .denoising import denoise_and_report
from .estimation import estimate_noise
from .stored_noise import StoredNoise

_MOST_POOLED = 8


def has_joint_bands(frame: Frame) -> bool:
    """Whether `denoise` gets all of the page's bands at once. It would take three for RGB."""
    return frame.page.layout.colour == "channels" and frame.page.layout.channels != 3


def denoise_frame(
    image: ImageFile, frame: Frame, sigma: Any, noise: str | StoredNoise = "auto", **options: Any
) -> list[tuple[Frame, NoiseModel]]:
    """The restored frame and its noise, or with `has_joint_bands`, every frame of its page."""
    joint = has_joint_bands(frame)
    if joint:
        bands = slice(0, frame.page.layout.channels)
        frame = replace(frame, pixels=frame.page.samples[..., bands], part=bands)
    pixels, (model,) = denoise_and_report(
        frame.picture(),
        image.sigma_of(frame, sigma),
        channel_axis=frame.channel_axis,
        noise=noise if isinstance(noise, str) else _share_of(noise, image, frame),
        **options,
    )
    frame = retyped_frame(frame, pixels.dtype).with_pixels(np.asarray(pixels))
    if not joint:
        return [(frame, model)]
    models = [NoiseModel((part,)) for part in parts_of(model)]
    return [
        (replace(frame, pixels=frame.pixels[..., band], part=band), models[band % len(models)])
        for band in range(frame.pixels.shape[-1])
    ]


def _share_of(stored: StoredNoise, image: ImageFile, frame: Frame) -> NoiseModel:
    parts, count = parts_of(stored.model), len(stored.model.channel_sigma)
    grey = frame.channel_axis is None
    index, channels = image.channel_of(frame) if grey else (0, frame.pixels.shape[-1])
    made_for = _channels(count, count == 3 and len(parts) == 1)
    has = _channels(channels, frame.colour == "rgb")
    if made_for != has:
        cause = f"the noise model {stored.path} is for {made_for}, but the image has {has}"
        raise ImageFileError(image.path, cause)
    return NoiseModel((parts[index],)) if grey else stored.model


def _channels(count: int, rgb: bool) -> str:
    return "RGB" if rgb else "one channel" if count == 1 else f"{count} independent channels"


class NoisePool:
    """Keeps a few frames of each channel, spread over a file, to measure one model on."""

    def __init__(self, image: ImageFile) -> None:
        self._image = image
        self._frames: dict[int, list[Frame]] = {}
        self._seen: dict[int, int] = {}

    def add(self, frame: Frame) -> None:
        index, channels = (0, 1) if frame.channel_axis else self._image.channel_of(frame)
        step = max(-(-self._image.frame_count // (channels * _MOST_POOLED)), 1)
        number = self._seen[index] = self._seen.get(index, -1) + 1
        kept = self._frames.setdefault(index, [])
        if number % step == 0 and (not kept or kept[0].pixels.shape == frame.pixels.shape):
            kept.append(frame)

    def obstacle(self) -> str | None:
        """Why no one model describes the file."""
        layouts = self._image.layouts
        if not self._image.frame_count or any(layout.maximum == 1 for layout in layouts):
            return "it has no noise to measure"
        if len({(each.colour, each.channels, each.dtype) for each in layouts}) > 1:
            return "its pages differ in channels or type, so no one noise model describes them"
        return None

    def model(self) -> NoiseModel:
        models = (
            estimate_noise(_stacked(frames), channel_axis=frames[0].channel_axis)
            if frames[0].channel_axis
            else estimate_noise(_stacked(frames)[..., None], channel_axis=-1)
            for _, frames in sorted(self._frames.items())
        )
        return NoiseModel(tuple(part for model in models for part in parts_of(model)))


def _stacked(frames: list[Frame]) -> np.ndarray:
    pictures = [frame.picture() for frame in frames]
    return pictures[0] if len(pictures) == 1 else np.ma.stack(pictures)
