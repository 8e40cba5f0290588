"""Applies a job's operation to the frames of a file."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from ..backends.driver import Progress
from ..io.faults import FileFault
from ..io.page_model import Frame
from ..io.retyping import retyped_frames
from ..io.source import ImageFile
from ..layout.pages import Bundle
from ..operations.base import Report
from .lanes import stream_lanes_in_memory, stream_lanes_on_disk
from .tasks import Job

_MOST_LANES = 8  # each holds a window of frames
_BILEVEL = Report(
    None, "the image is bilevel, so it is copied as it is", untouched=True, changed=False
)
Restored = tuple[Frame, Report]


def restore_frames(
    image: ImageFile, frames: Iterable[Frame], job: Job, progress: Progress, scratch: Path
) -> Iterator[Restored]:
    """Each frame's result, in order. `progress` counts frames."""
    total, restorer = _TotalProgress(progress), job.restorer(image)
    stacking = restorer.stacking

    def read() -> Iterator[Frame]:
        for frame in frames:
            progress(total.done)  # a chance to stop, while a stack is only being read
            yield frame

    def restore(bundles: Iterator[Bundle]) -> Iterator[Restored]:
        first = next(bundles)
        bundles, report = chain([first], bundles), total.share(len(first))
        if first[0].bilevel:
            dtype = np.dtype(job.options.get("dtype") or first[0].pixels.dtype)
            for done, bundle in enumerate(bundles, 1):
                report(done)
                yield retyped_frames(bundle, dtype)[0], _BILEVEL
            return
        for results in restorer.restore(bundles, job.running(report)):
            yield from ((frame, job.operation.report(found)) for frame, found in results)

    def restore_stack(stack: Iterator[Frame]) -> Iterator[Restored]:
        return restore(stacking.bundles(stack))

    def lane_of(frame: Frame) -> Hashable:
        return stacking.place(frame).lane

    if not restorer.joins_frames:
        for bundle in stacking.bundles(read()):
            yield from restore(iter([bundle]))
        return
    for _, run in groupby(read(), lambda frame: stacking.place(frame).run):
        if stacking.lanes <= _MOST_LANES and not stacking.is_scattered:
            yield from stream_lanes_in_memory(run, lane_of, restore_stack)
        else:
            yield from stream_lanes_on_disk(
                run, lane_of, restore_stack, scratch, lambda frame: stacking.place(frame).position
            )


class _TotalProgress:
    """Adds up the progress of frames and stacks, of which several may be under way."""

    def __init__(self, progress: Progress) -> None:
        self.progress, self.done = progress, 0.0

    def share(self, weight: int) -> Progress:
        before = 0.0

        def report(done: float) -> None:
            nonlocal before
            self.done += weight * (done - before)
            before = done
            self.progress(self.done)

        return report


def jpeg_quality(frame: Frame) -> int | None:
    """From the quantisation tables of the 8-bit JPEG that the frame came from, if there is one."""
    if frame.jpeg is None:
        return None
    from ..io.formats.jpeg.coefficients import read_tables
    from ..io.formats.jpeg.markers import read_header
    from ..jpeg.tables import nearest_quality

    try:
        header = read_header(frame.jpeg, "the JPEG data", frame.pixels.size)
        tables = read_tables(frame.jpeg, header)
    except (FileFault, ValueError):  # a lossless JPEG has none
        return None
    return nearest_quality(tables[0]) if header.precision == 8 else None
