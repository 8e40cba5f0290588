"""Applies a job's command to one frame of a file."""

from typing import Any, NamedTuple

from ..backends.driver import Progress
from ..io.pages import Frame
from ..io.source import ImageFile
from .tasks import Job


class Restored(NamedTuple):
    frame: Frame
    found: dict[str, Any] | None
    summary: str
    untouched: bool = False


def restore_frame(image: ImageFile, frame: Frame, job: Job, progress: Progress) -> Restored:
    if frame.bilevel:
        return Restored(frame, None, "the image is bilevel, so it is copied as it is", True)
    restore = _denoise if job.command == "denoise" else _deblock
    engine = {"backend": job.backend, "workers": job.workers, "progress": progress}
    return restore(image, frame, job, {**job.options, **engine})


def _denoise(image: ImageFile, frame: Frame, job: Job, options: dict[str, Any]) -> Restored:
    from ..api.denoising import denoise_and_report

    options["sigma"] = image.sigma_of(frame, options["sigma"])
    pixels, (model,) = denoise_and_report(frame.pixels, channel_axis=frame.channel_axis, **options)
    return Restored(frame.with_pixels(pixels), model.as_dict(), str(model))


def _deblock(image: ImageFile, frame: Frame, job: Job, options: dict[str, Any]) -> Restored:
    from ..api.deblocking import deblock_and_report

    if frame.jpeg is not None:
        pixels, found = deblock_and_report(
            frame.jpeg, name=image.path, max_pixels=job.max_pixels, **options
        )
    else:
        pixels, found = deblock_and_report(frame.pixels, channel_axis=frame.channel_axis, **options)
    return Restored(frame.with_pixels(pixels), found.as_dict(), str(found), found.origin == "none")
