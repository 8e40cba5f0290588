"""Restores and measures the frames of a file, leaving out what is not picture."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ..backends.driver import part_of
from ..engine.running import Running, restore_array, restore_stream
from ..errors import ImageFileError
from ..io.page_model import Frame
from ..io.retyping import retyped_frames
from ..io.source import ImageFile
from ..layout.axes import facts_of, sigma_share
from ..layout.pages import Bundle, Stacking, why_pages_differ
from ..noise.model import NoiseModel, parts_of
from ..operations.base import FilePart, Operation
from .estimation import estimate_noise

_MOST_POOLED = 16

Results = list[tuple[Frame, Any]]
"""A bundle's restored frames, each with what was found in it."""


class FileRestorer:
    def __init__(
        self,
        image: ImageFile,
        operation: Operation,
        sigma: Any,
        insists_on_stack: bool,
        keeps_format: bool = False,
    ) -> None:
        """If it `insists_on_stack`, it bundles only what leaves that whole."""
        facts = facts_of(image)
        operation = operation.for_file(facts._replace(stays_jpeg=facts.is_jpeg and keeps_format))
        self._image, self._operation, self._sigma = image, operation, sigma
        self.stacking, alone = Stacking(image, operation.joins_pages), Stacking(image)
        if insists_on_stack and self.stacking.length < alone.length:
            self.stacking = alone
        self.joins_frames = operation.joins_frames and self.stacking.length > 1
        if self.joins_frames and insists_on_stack and (cause := why_pages_differ(image)):
            raise ImageFileError(image.path, f"{cause}, so --stack joint cannot join them")

    def restore(self, bundles: Iterator[Bundle], running: Running) -> Iterator[Results]:
        """Those of one stack if it `joins_frames`, and else one. `progress` counts them."""
        first, waiting = next(bundles), deque[Bundle]()
        operation, sigma = self._for_bundle(first)
        axis = 0 if len(first) > 1 else first[0].channel_axis

        def picture(bundle: Bundle) -> np.ndarray:
            waiting.append(bundle)
            pictures = _stacked([frame.picture() for frame in bundle])
            return np.asarray(pictures) if operation.reads_hidden_pixels else pictures

        pictures = map(picture, chain([first], bundles))
        results: Iterator[tuple[np.ndarray, Any]]
        if self.joins_frames and operation.streams:
            results = restore_stream(operation, pictures, sigma, axis, running)
        else:
            results = _gathered(operation, list(pictures), sigma, axis, running)
        for pixels, found in results:
            frames = retyped_frames(waiting.popleft(), pixels.dtype)
            planes = list(pixels) if len(frames) > 1 else [pixels]
            share = partial(operation.of_channel, found)
            yield [
                (frame.with_pixels(np.asarray(plane)), share(n) if len(frames) > 1 else found)
                for n, (frame, plane) in enumerate(zip(frames, planes, strict=True))
            ]

    def _for_bundle(self, bundle: Bundle) -> tuple[Operation, Any]:
        """With its share of σ."""
        image, frame = self._image, bundle[0]
        if frame.channel_axis is None:
            channels, (count, *_) = zip(*map(image.channel_of, bundle), strict=True)
        else:
            channels, count = tuple(range(frame.pixels.shape[-1])), frame.pixels.shape[-1]
        down = across = 1
        if len(image.planes) > 1:  # a video's chroma and fields have fewer samples
            down, across = np.rint(np.divide(image.picture_shape, frame.pixels.shape)).astype(int)
        orientation, jpeg = frame.page.metadata.orientation, frame.jpeg
        part = FilePart(
            image.path, channels, count, orientation, (down, across), jpeg, image.max_pixels
        )
        has_luma = len(image.planes) > 1 or frame.page.layout.colour in ("ycbcr", "lab")
        part = part._replace(is_chroma=has_luma and channels[0] in (1, 2))
        operation = self._operation.with_colour(self.stacking.colour(bundle))
        return operation.for_part(part), sigma_share(self._sigma, part)


def _gathered(
    operation: Operation, pictures: list[np.ndarray], sigma: Any, axis: Any, running: Running
) -> Iterator[tuple[np.ndarray, Any]]:
    count = len(pictures)
    axes = (1 if axis == 0 else axis, 0) if count > 1 else (axis, None)
    running = replace(running, progress=part_of(running.progress, 0, 1 / count))
    pictures[:] = [_stacked(pictures)]
    result, found = restore_array(operation, pictures.pop(), sigma, axes, running, True)
    return zip(result if count > 1 else [result], found, strict=True)


def _stacked(pictures: list[np.ndarray]) -> np.ndarray:
    """With their masks. One alone gets no new axis."""
    if len(pictures) == 1:
        return pictures[0]
    return (
        np.ma.stack(pictures)
        if any(hasattr(each, "mask") for each in pictures)
        else np.stack(pictures)
    )


class NoisePool:
    """Keeps the middle frames of each channel's first stack, to measure one model on."""

    def __init__(self, image: ImageFile, rgb: bool | None = None) -> None:
        self._image, self._stacking = image, Stacking(image)
        self.rgb = (image.declares_rgb or None) if rgb is None else rgb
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
        models = (_measured(frames, self.rgb) for _, frames in sorted(self._frames.items()))
        return NoiseModel(tuple(part for model in models for part in parts_of(model)))


def _measured(frames: list[Frame], rgb: bool | None) -> NoiseModel:
    pictures, axis = [frame.picture() for frame in frames], frames[0].channel_axis
    if len(pictures) == 1:
        return estimate_noise(pictures[0], channel_axis=axis, rgb=rgb)
    return estimate_noise(np.ma.stack(pictures), channel_axis=axis, stack_axis=0, rgb=rgb)
