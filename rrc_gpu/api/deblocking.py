"""`rrc_gpu.deblock`."""

from os import PathLike
from typing import Any

import numpy as np

from ..backends import select_backend
from ..backends.driver import Progress
from ..backends.interface import Backend
from ..errors import warn
from ..jpeg.arrays import deblock_array, examine_array
from ..jpeg.deblocker import deblocker_for
from ..jpeg.files import deblock_file, examine_file
from ..jpeg.finding import Finding
from ..presets.deblocking import DeblockRecipe
from ..presets.recipe import PRESET_NAMES, check_integer
from .arguments import check_choice, check_image, check_run_options
from .arrays import placed
from .labelled import axis_number, is_labelled, relabelled
from .self_check import deblocking_checks

_FILE_TYPES = (str, PathLike, bytes, bytearray, memoryview)


def deblock(
    source: Any,
    *,
    quality: int | None = None,
    channel_axis: Any = None,
    preset: str | DeblockRecipe = "balanced",
    strength: float = 1.0,
    backend: str | Backend = "auto",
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
    labelled = None
    if is_labelled(source):
        labelled, channel_axis = source, axis_number(source, channel_axis, "channel_axis")
        source = source.data
    options = quality, channel_axis, preset, strength, backend, workers, progress
    pixels, findings = _deblock(source, *options)
    missed = sum(finding.origin == "none" for finding in findings)
    if missed:
        where = f" in {missed} of {len(findings)} planes" if missed < len(findings) else ""
        message = f"no JPEG compression found{where}, so nothing was changed there; "
        warn(message + "pass quality to name one")
    return pixels if labelled is None else relabelled(pixels, labelled)


def deblock_and_report(source: Any, **options: Any) -> tuple[Any, Finding]:
    """`deblock`, with what was found in place of the warning.

    It also takes `max_pixels`, and a `name` that labels bytes in errors.
    """
    pixels, findings = _deblock(source, **(deblock.__kwdefaults__ or {}) | options)
    return pixels, _first_found(findings)


def find_compression(
    source: Any, *, channel_axis: int | None = None, max_pixels: int | None = None
) -> Finding:
    """What `deblock` would find in a JPEG's path or bytes, or in a NumPy array."""
    if isinstance(source, _FILE_TYPES):
        return examine_file(source, max_pixels)
    array = np.asarray(source)
    axis = check_image(array, channel_axis, "source")
    return _first_found(examine_array(select_backend("numpy"), array, axis))


def _deblock(
    source: Any,
    quality: int | None,
    channel_axis: int | None,
    preset: str | DeblockRecipe,
    strength: float,
    backend: str | Backend,
    workers: int | None,
    progress: Progress | None,
    max_pixels: int | None = None,
    name: object = None,
) -> tuple[Any, list[Finding]]:
    if not isinstance(preset, DeblockRecipe):
        check_choice("preset", preset, PRESET_NAMES)
    if quality is not None:
        check_integer("quality", quality, 1, 100)
        quality = int(quality)
    check_run_options(strength, workers, progress)
    is_file = isinstance(source, _FILE_TYPES)
    if is_file and channel_axis not in (None, -1, 2):
        raise ValueError("channel_axis is for arrays: a file's channels always come last")
    if hasattr(source, "read"):
        raise TypeError("source must be a path, bytes or an array: pass the open file's read()")
    image, checks = np.empty(0) if is_file else source, deblocking_checks(preset)
    with placed(image, backend, workers, None, checks) as (engine, array, give_back):
        deblocker = deblocker_for(engine, preset, float(strength))
        if is_file:
            pixels, finding = deblock_file(deblocker, source, quality, progress, max_pixels, name)
            findings = [finding]
        else:
            axis = check_image(array, channel_axis, "source")
            pixels, findings = deblock_array(deblocker, array, axis, quality, progress)
        if progress is not None:
            progress(1.0)
        return give_back(pixels), findings


def _first_found(findings: list[Finding]) -> Finding:
    return next((finding for finding in findings if finding.origin != "none"), Finding("none"))
