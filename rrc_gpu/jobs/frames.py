"""Applies a job's command to the frames of a file."""

from collections.abc import Hashable, Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..api.files import Denoised, denoise_bundle, denoise_stack, joins_frames, stacking_for
from ..backends.driver import Progress, part_of
from ..io.faults import FileFault
from ..io.page_model import Frame
from ..io.retyping import retyped_frames
from ..io.source import ImageFile
from ..io.stacks import Bundle
from .lanes import stream_lanes_in_memory, stream_lanes_on_disk
from .tasks import Job

_MOST_LANES = 8  # each holds a window of frames


class Restored(NamedTuple):
    frame: Frame
    found: dict[str, Any] | None
    summary: str
    untouched: bool = False


def restore_frames(
    image: ImageFile, frames: Iterable[Frame], job: Job, progress: Progress, scratch: Path
) -> Iterator[Restored]:
    """Each frame's result, in order. `progress` counts frames."""
    total = _TotalProgress(progress)
    stacking = stacking_for(image, job.options)

    def read() -> Iterator[Frame]:
        for frame in frames:
            progress(total.done)  # a chance to stop, while a stack is only being read
            yield frame

    def restore_alone(bundle: Bundle) -> list[Restored]:
        report = total.share(len(bundle))
        results = restore_bundle(image, bundle, job, report)
        report(1.0)
        return results

    def restore_stack(stack: Iterator[Frame]) -> Iterator[Restored]:
        bundles = stacking.bundles(stack)
        first = next(bundles)
        bundles = chain([first], bundles)
        if first[0].bilevel:
            return chain.from_iterable(map(restore_alone, bundles))
        if job.command == "deblur":
            return iter(
                _deblur(image, volume := list(bundles), job, total.share(sum(map(len, volume))))
            )
        results = denoise_stack(image, bundles, **_options(job, total.share(len(first))))
        return chain.from_iterable(map(_described, results))

    def lane_of(frame: Frame) -> Hashable:
        return stacking.place(frame).lane

    if not joins_frames(image, job.options):
        yield from chain.from_iterable(map(restore_alone, stacking.bundles(read())))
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


def restore_bundle(
    image: ImageFile, bundle: Bundle, job: Job, progress: Progress
) -> list[Restored]:
    if bundle[0].bilevel:
        dtype = np.dtype(job.options.get("dtype") or bundle[0].pixels.dtype)
        (frame,) = retyped_frames(bundle, dtype)
        return [Restored(frame, None, "the image is bilevel, so it is copied as it is", True)]
    if job.command == "denoise":
        return _described(denoise_bundle(image, bundle, **_options(job, progress)))
    if job.command == "deblur":
        return _deblur(image, [bundle], job, progress)
    parts = (part_of(progress, number, len(bundle)) for number in range(len(bundle)))
    return [_deblock(image, f, job, _options(job, p)) for f, p in zip(bundle, parts, strict=True)]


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


def suits_rician(image: ImageFile, frame: Frame, job: Job) -> bool:
    is_open = job.options.get("noise", "auto") == "auto" and frame.colour == "grey"
    return is_open and image.may_be_mri and not (frame.pixels < 0).any()


def _options(job: Job, progress: Progress | None) -> dict[str, Any]:
    return {**job.options, "backend": job.backend, "workers": job.workers, "progress": progress}


def _described(results: Denoised) -> list[Restored]:
    return [Restored(frame, model.as_dict(), str(model)) for frame, model in results]


def _deblur(
    image: ImageFile, bundles: list[Bundle], job: Job, progress: Progress
) -> list[Restored]:
    from ..api.stored_blur import deblur_bundles

    results = deblur_bundles(image, bundles, **_options(job, progress))
    return list(chain.from_iterable(map(_described, results)))


def _deblock(image: ImageFile, frame: Frame, job: Job, options: dict[str, Any]) -> Restored:
    from ..api.deblocking import deblock_and_report

    if frame.jpeg is not None:
        pixels, found = deblock_and_report(
            frame.jpeg, name=image.path, max_pixels=job.max_pixels, **options
        )
    else:
        pixels, found = deblock_and_report(frame.pixels, channel_axis=frame.channel_axis, **options)
    return Restored(frame.with_pixels(pixels), found.as_dict(), str(found), found.origin == "none")
