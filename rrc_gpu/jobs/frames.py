"""Applies a job's command to one frame of a file."""

from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress
from ..io.pages import Frame
from ..io.retyping import retyped_frame
from ..io.source import ImageFile
from .tasks import Job


class Restored(NamedTuple):
    frame: Frame
    found: dict[str, Any] | None
    summary: str
    untouched: bool = False


def restore_frame(image: ImageFile, frame: Frame, job: Job, progress: Progress) -> list[Restored]:
    """Bands that are restored together all come with their first. `progress` counts frames."""
    if frame.bilevel:
        frame = retyped_frame(frame, np.dtype(job.options.get("dtype") or frame.pixels.dtype))
        return [Restored(frame, None, "the image is bilevel, so it is copied as it is", True)]
    options = {**job.options, "backend": job.backend, "workers": job.workers, "progress": progress}
    if job.command == "denoise":
        return _denoise(image, frame, options)
    return [_deblock(image, frame, job, options)]


def _denoise(image: ImageFile, frame: Frame, options: dict[str, Any]) -> list[Restored]:
    from ..api.files import denoise_frame, has_joint_bands

    if has_joint_bands(frame):
        if frame.part != 0:
            return []
        progress, bands = options["progress"], frame.page.layout.channels
        options["progress"] = lambda done: progress(done * bands)
    results = denoise_frame(image, frame, **options)
    return [Restored(result, model.as_dict(), str(model)) for result, model in results]


def _deblock(image: ImageFile, frame: Frame, job: Job, options: dict[str, Any]) -> Restored:
    from ..api.deblocking import deblock_and_report

    if frame.jpeg is not None:
        pixels, found = deblock_and_report(
            frame.jpeg, name=image.path, max_pixels=job.max_pixels, **options
        )
    else:
        pixels, found = deblock_and_report(frame.pixels, channel_axis=frame.channel_axis, **options)
    return Restored(frame.with_pixels(pixels), found.as_dict(), str(found), found.origin == "none")
