"""Restores the frames of a stack that lie around one of them."""

from collections.abc import Iterable, Iterator
from itertools import tee
from typing import Any, NamedTuple

from ..api.files import Denoised, denoise_bundle, denoise_stack, joins_frames, stacking_for
from ..backends.driver import Progress, part_of
from ..io.page_model import Frame
from ..io.source import ImageFile
from ..noise.model import NoiseModel

_CONTEXT = 8  # more frames on either side, so that the outermost have their neighbours too


class Step(NamedTuple):
    number: int
    """Among all the file's frames, from 0."""
    frame: Frame
    restored: Frame
    model: NoiseModel


def restore_around(
    image: ImageFile, chosen: Frame, most: int, options: dict[str, Any], progress: Progress | None
) -> Iterator[Step]:
    """Up to `most` consecutive frames of the stack that `chosen` is in, with it in the middle."""
    stacking, joint = stacking_for(image, options), joins_frames(image, options)
    place, context = stacking.place(chosen), _CONTEXT * joint
    start = max(min(place.position - most // 2, stacking.length - most), 0)
    read = range(max(start - context, 0), min(start + most + context, stacking.length))
    numbers: dict[Frame, int] = {}

    def members() -> Iterator[Frame]:
        for number, frame in enumerate(image.frames()):
            own = stacking.place(frame)
            if own.stack == place.stack and own.position in read:
                numbers[frame] = number
                yield frame
            elif own.stack == place.stack and own.position > read[-1] and not stacking.is_scattered:
                return

    frames: Iterable[Frame] = members()
    if stacking.is_scattered:
        frames = sorted(frames, key=lambda frame: stacking.place(frame).position)
    bundles, ahead = tee(stacking.bundles(frames))
    results: Iterator[Denoised]
    if joint:
        counted = progress and (lambda done: progress(done / len(read)))
        results = denoise_stack(image, ahead, **options, progress=counted)
    else:
        results = (
            denoise_bundle(image, bundle, **options, progress=part_of(progress, index, len(read)))
            for index, bundle in enumerate(ahead)
        )
    band = stacking.band_of(chosen)
    for bundle, restored in zip(bundles, results, strict=True):
        number = [numbers.pop(frame) for frame in bundle][band]
        if start <= stacking.place(bundle[0]).position < start + most:
            yield Step(number, bundle[band], *restored[band])
