"""`rrc_gpu.deblock`."""

from os import PathLike
from typing import Any, Unpack, overload

import numpy as np

from ..backends.driver import Progress
from ..engine.arrays import placed
from ..engine.labelled import axis_number, is_labelled, relabelled
from ..engine.running import Running, restore_array
from ..engine.self_check import checks_for
from ..errors import warn
from ..jpeg.finding import Finding
from ..operations.deblocking import Deblock
from ..presets.deblocking import DeblockRecipe
from .annotations import ArrayT, Axis, BackendChoice, Common, JpegFile, JpegPixels, Preset

_FILE_TYPES = (str, PathLike, bytes, bytearray, memoryview)


class _Options(Common, total=False):
    quality: int | None
    preset: Preset | DeblockRecipe


@overload
def deblock(source: JpegFile, **options: Unpack[_Options]) -> JpegPixels: ...
@overload
def deblock(source: ArrayT, **options: Unpack[_Options]) -> ArrayT: ...
def deblock(
    source: Any,
    *,
    quality: int | None = None,
    channel_axis: Axis = None,
    preset: Preset | DeblockRecipe = "balanced",
    strength: float = 1.0,
    backend: BackendChoice = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Remove JPEG blocking and ringing, staying within the quantisation intervals.

    Parameters
    ----------
    source
        A JPEG's path or bytes, or an array of pixels that once were a JPEG. Prefer the file: its
        coefficients are exact. An array may be a batch, and may have been cropped but not resized.
    quality
        The IJG quality, 1 to 100, of the compression to undo. By default it is read from the file
        or found in the pixels. For a file, it names an earlier and poorer compression.
    channel_axis
        An array's axis of channels. Three channels are RGB; other counts are independent.
    preset
        "draft", "fast", "balanced", "best", "paper", or a `DeblockRecipe`.
    strength
        Scales the noise that is assumed. 0 gives the plain decode.
    backend, workers, progress
        As for `denoise`.

    Returns
    -------
    For a file, a NumPy array in stored orientation: (H, W), or (H, W, C) in RGB or CMYK; uint8, or
    uint16 for 12 bits. For an array, one of the same shape, dtype, library and device.

    Warns
    -----
    RestorationWarning
        If an array shows no compression. It comes back unchanged.

    Raises
    ------
    ValueError
        If the file is unreadable, damaged, or of a kind with no quantisation to work under.

    Examples
    --------
    >>> pixels = rrc_gpu.deblock("photo.jpg")  # doctest: +SKIP
    """
    operation, running = Deblock(quality, preset, strength), Running(backend, workers, progress)
    pixels, findings = deblock_and_report(operation, source, channel_axis, running)
    if missed := sum(finding.origin == "none" for finding in findings):
        where = f" in {missed} of {len(findings)} planes" if missed < len(findings) else ""
        message = f"no JPEG compression found{where}, so nothing was changed there; "
        warn(message + "pass quality to name one")
    return pixels


def deblock_and_report(
    operation: Deblock, source: Any, channel_axis: Any, running: Running
) -> tuple[Any, list[Finding]]:
    """With what was found in each RGB frame or other plane."""
    if is_labelled(source):
        axis = axis_number(source, channel_axis, "channel_axis")
        pixels, findings = deblock_and_report(operation, source.data, axis, running)
        return relabelled(pixels, source), findings
    if not is_file(source, channel_axis):
        axes = channel_axis, None
        pixels, found = restore_array(operation, source, None, axes, running, True, "source")
        return pixels, [finding for frame in found for finding in frame]
    checks = checks_for(operation, True)
    with placed(np.empty(0), running.backend, running.workers, None, checks) as (engine, _, back):
        pixels, finding = operation.restore_jpeg(engine, source, running.progress)
        if running.progress is not None:
            running.progress(1.0)
        return back(pixels), [finding]


def is_file(source: object, channel_axis: object) -> bool:
    if hasattr(source, "read"):
        raise TypeError("source must be a path, bytes or an array: pass the open file's read()")
    if isinstance(source, _FILE_TYPES) and channel_axis not in (None, -1, 2):
        raise ValueError("channel_axis is for arrays: a file's channels always come last")
    return isinstance(source, _FILE_TYPES)
