"""Denoises and measures the frames of a file, leaving out what is not picture."""

from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from ..errors import ImageFileError
from ..io.page_model import Frame
from ..io.retyping import retyped_frames
from ..io.source import ImageFile
from ..io.stacks import Bundle, Stacking, why_pages_differ
from ..noise.model import NoiseModel, parts_of
from ..planes.sampling import sample_of
from ..restore.bands import alike_unmeasured
from ..restore.plan import stack_obstacle
from .denoising import denoise_and_report
from .estimation import estimate_noise
from .stored_noise import StoredNoise
from .streams import denoise_stream

_MOST_POOLED = 16

Denoised = list[tuple[Frame, NoiseModel]]
"""A bundle's restored frames, each with its noise."""


def stacking_for(image: ImageFile, settings: dict[str, Any]) -> Stacking:
    """`--stack joint` insists on a stack, so it bundles only what leaves that whole."""
    mode = settings.get("stack", "frames")
    bundling = mode != "frames" and not stack_obstacle(settings["preset"], settings["method"])
    stacking = Stacking(image, bundling)
    return (
        Stacking(image)
        if mode == "joint" and stacking.length < Stacking(image).length
        else stacking
    )


def joins_frames(image: ImageFile, settings: dict[str, Any]) -> bool:
    """Whether the file's frames are restored as stacks. "joint" refuses unequal pages."""
    if "psf" in settings:
        return settings["psf"].is_deep and Stacking(image).length > 1
    mode = settings.get("stack", "frames")
    if mode == "frames" or stacking_for(image, settings).length == 1:
        return False
    if mode == "joint" and (cause := why_pages_differ(image)):
        raise ImageFileError(image.path, f"{cause}, so --stack joint cannot join them")
    return stack_obstacle(settings["preset"], settings["method"]) is None


def denoise_bundle(image: ImageFile, bundle: Bundle, **options: Any) -> Denoised:
    picture = picture_of(bundle)
    pixels, (model,) = denoise_and_report(picture, **_keywords(image, bundle, picture, **options))
    return restored_bundle(bundle, pixels, model)


def denoise_stack(
    image: ImageFile, bundles: Iterator[Bundle], **options: Any
) -> Iterator[Denoised]:
    """Restore the bundles of one stack together, as they come. `progress` counts them."""
    waiting: deque[Bundle] = deque()

    def picture(bundle: Bundle) -> np.ndarray:
        waiting.append(bundle)
        return picture_of(bundle)

    first = picture(next(bundles))
    keywords = _keywords(image, waiting[0], first, **options)
    for pixels, model in denoise_stream(chain([first], map(picture, bundles)), **keywords):
        yield restored_bundle(waiting.popleft(), pixels, model)


def picture_of(bundle: Bundle) -> np.ndarray:
    return stacked([frame.picture() for frame in bundle])


def stacked(pictures: list[np.ndarray]) -> np.ndarray:
    """With their masks. One alone gets no new axis."""
    if len(pictures) == 1:
        return pictures[0]
    return np.ma.stack(pictures) if any(map(np.ma.isMaskedArray, pictures)) else np.stack(pictures)


def sigma_for(image: ImageFile, bundle: Bundle, sigma: Any) -> Any:
    shares = [image.sigma_of(frame, sigma) for frame in bundle]
    return shares if isinstance(sigma, list) and len(bundle) > 1 else shares[0]


def _keywords(
    image: ImageFile,
    bundle: Bundle,
    picture: np.ndarray,
    sigma: Any,
    noise: str | StoredNoise = "auto",
    stack: str = "frames",
    **options: Any,
) -> dict[str, Any]:
    """The command's settings as `denoise` takes them for this bundle."""
    is_alone = len(bundle) == 1
    keywords: dict[str, Any] = {
        "sigma": sigma_for(image, bundle, sigma),
        "channel_axis": bundle[0].channel_axis if is_alone else 0,
        "joins": "if measured" if stack == "frames" else "always",
        "noise": noise,
        "rgb": is_alone,
    }
    if isinstance(noise, StoredNoise):
        shares = (parts_of(_share_of(noise, image, frame)) for frame in bundle)
        keywords["noise"] = NoiseModel(tuple(chain.from_iterable(shares)))
    elif len(bundle) == 3 and Stacking(image, True).may_be_rgb(bundle[0]):
        keywords["rgb"] = len(alike_unmeasured(sample_of(np, np.asarray(picture)))) == 1
    return options | keywords


def restored_bundle(bundle: Bundle, pixels: np.ndarray, model: NoiseModel) -> Denoised:
    planes, models = [pixels], [model]
    if len(bundle) > 1:
        planes, models = list(pixels), [NoiseModel((part,)) for part in parts_of(model)]
    frames = retyped_frames(bundle, pixels.dtype)
    return [
        (frame.with_pixels(np.asarray(plane)), models[n % len(models)])
        for n, (frame, plane) in enumerate(zip(frames, planes, strict=True))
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
