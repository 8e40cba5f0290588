"""Restores the frames of a stack that lie around one of them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import tee
from typing import NamedTuple

from ..api.files import FileRestorer, Results
from ..backends.driver import part_of
from ..engine.running import Running
from ..io.page_model import Frame
from ..io.source import ImageFile
from ..layout.pages import Bundle
from ..noise.model import NoiseModel

_CONTEXT = 8  # more frames on either side, so that the outermost have their neighbours too


class Step(NamedTuple):
    number: int
    """Among all the file's frames, from 0."""
    frame: Frame
    restored: Frame
    model: NoiseModel


def restore_around(
    image: ImageFile, restorer: FileRestorer, chosen: Frame, most: int, running: Running
) -> Iterator[Step]:
    """Up to `most` consecutive frames of the stack that `chosen` is in, with it in the middle."""
    stacking, joint = restorer.stacking, restorer.joins_frames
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

    def restored(own: Iterator[Bundle], done: int = 0) -> Iterator[Results]:
        progress = part_of(running.progress, done, len(read))
        return restorer.restore(own, replace(running, progress=progress))

    alone = (next(restored(iter([bundle]), done)) for done, bundle in enumerate(ahead))
    results = restored(ahead) if joint else alone
    band = stacking.band_of(chosen)
    for bundle, result in zip(bundles, results, strict=True):
        number = [numbers.pop(frame) for frame in bundle][band]
        if start <= stacking.place(bundle[0]).position < start + most:
            yield Step(number, bundle[band], *result[band])
