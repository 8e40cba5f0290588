"""Denoises and measures the frames of a file, leaving out what is not picture."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from ..errors import ImageFileError
from ..io.page_model import Frame
from ..io.retyping import retyped_frame
from ..io.source import ImageFile
from ..io.stacks import Stacking, why_pages_differ
from ..noise.model import NoiseModel, parts_of
from ..restore.plan import stack_obstacle
from .denoising import denoise_and_report
from .estimation import estimate_noise
from .stored_noise import StoredNoise
from .streams import denoise_stream

_MOST_POOLED = 16

Denoised = list[tuple[Frame, NoiseModel]]
"""A restored frame and its noise, or with `has_joint_bands`, every frame of its page."""


def has_joint_bands(frame: Frame) -> bool:
    """Whether `denoise` gets all of the page's bands at once. It would take three for RGB."""
    layout = frame.page.layout
    apart = layout.channels == 3 or layout.sliced or frame.bilevel
    return layout.colour == "channels" and not apart


def joins_frames(image: ImageFile, settings: dict[str, Any]) -> bool:
    """Whether `--stack` sends the file through `denoise_stack`. "joint" refuses unequal pages."""
    mode = settings.get("stack", "frames")
    if mode == "frames" or Stacking(image).length == 1:
        return False
    if mode == "joint" and (cause := why_pages_differ(image)):
        raise ImageFileError(image.path, f"{cause}, so --stack joint cannot join them")
    return stack_obstacle(settings["preset"], settings["method"]) is None


def denoise_frame(image: ImageFile, frame: Frame, **options: Any) -> Denoised:
    whole = _with_bands(frame)
    pixels, (model,) = denoise_and_report(whole.picture(), **_keywords(image, whole, **options))
    return _denoised(whole, pixels, model)


def denoise_stack(image: ImageFile, frames: Iterator[Frame], **options: Any) -> Iterator[Denoised]:
    """Restore the frames of one stack together, as they come. `progress` counts them."""
    wholes = map(_with_bands, frames)
    waiting: deque[Frame] = deque()

    def picture(whole: Frame) -> np.ndarray:
        waiting.append(whole)
        return whole.picture()

    first = next(wholes)
    pictures = map(picture, chain([first], wholes))
    for pixels, model in denoise_stream(pictures, **_keywords(image, first, **options)):
        yield _denoised(waiting.popleft(), pixels, model)


def _with_bands(frame: Frame) -> Frame:
    if not has_joint_bands(frame):
        return frame
    bands = slice(0, frame.page.layout.channels)
    return replace(frame, pixels=frame.page.samples[..., bands], part=bands)


def _keywords(
    image: ImageFile,
    frame: Frame,
    sigma: Any,
    noise: str | StoredNoise = "auto",
    stack: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """The command's settings as `denoise` takes them for this frame. `stack` is not among them."""
    return options | {
        "sigma": image.sigma_of(frame, sigma),
        "channel_axis": frame.channel_axis,
        "noise": noise if isinstance(noise, str) else _share_of(noise, image, frame),
    }


def _denoised(frame: Frame, pixels: np.ndarray, model: NoiseModel) -> Denoised:
    frame = retyped_frame(frame, pixels.dtype).with_pixels(np.asarray(pixels))
    if not has_joint_bands(frame):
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
    """Keeps the middle frames of each channel's first stack, to measure one model on."""

    def __init__(self, image: ImageFile) -> None:
        self._image, self._stacking = image, Stacking(image)
        self._frames: dict[int, list[Frame]] = {}

    def add(self, frame: Frame) -> None:
        place = self._stacking.place(frame)
        start = 0 if self._image.is_stream else (self._stacking.length - _MOST_POOLED) // 2
        if not 0 <= place.position - start < _MOST_POOLED:
            return
        index = 0 if frame.channel_axis else self._image.channel_of(frame)[0]
        kept = self._frames.setdefault(index, [])
        if not kept or self._stacking.place(kept[0]).stack == place.stack:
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
        models = (_measured(frames) for _, frames in sorted(self._frames.items()))
        return NoiseModel(tuple(part for model in models for part in parts_of(model)))


def _measured(frames: list[Frame]) -> NoiseModel:
    pictures, axis = [frame.picture() for frame in frames], frames[0].channel_axis
    if len(pictures) == 1:
        return estimate_noise(pictures[0], channel_axis=axis)
    return estimate_noise(np.ma.stack(pictures), channel_axis=axis, stack_axis=0)
