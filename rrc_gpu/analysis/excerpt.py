"""Restores the frames of a stack that lie around one of them."""

from collections.abc import Iterator
from itertools import tee
from typing import Any, NamedTuple

from ..api.files import Denoised, denoise_frame, denoise_stack, joins_frames
from ..backends.driver import Progress, part_of
from ..io.page_model import Frame
from ..io.source import ImageFile
from ..io.stacks import Stacking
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
    stacking, joint = Stacking(image), joins_frames(image, options)
    place, context = stacking.place(chosen), _CONTEXT * joint
    start = max(min(place.position - most // 2, stacking.length - most), 0)
    read = range(max(start - context, 0), min(start + most + context, stacking.length))

    def members() -> Iterator[tuple[int, Frame]]:
        for number, frame in enumerate(image.frames()):
            own = stacking.place(frame)
            if own.stack == place.stack and own.position in read:
                yield number, frame
                if own.position == read[-1]:
                    return

    numbered, ahead = tee(members())
    frames = (frame for _, frame in ahead)
    results: Iterator[Denoised]
    if joint:
        counted = progress and (lambda done: progress(done / len(read)))
        results = denoise_stack(image, frames, **options, progress=counted)
    else:
        results = (
            denoise_frame(image, frame, **options, progress=part_of(progress, index, len(read)))
            for index, frame in enumerate(frames)
        )
    for (number, frame), bands in zip(numbered, results, strict=True):
        if start <= stacking.place(frame).position < start + most:
            yield Step(number, frame, *next(each for each in bands if each[0].part == frame.part))
