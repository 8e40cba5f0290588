"""`rrc_gpu.restore`."""

from io import BytesIO
from pathlib import Path
from typing import Any, Unpack, overload

from ..backends.driver import Progress
from ..engine.calls import apply
from ..engine.running import Running
from ..io.faults import blame
from ..io.formats import jpeg
from ..io.formats.jpeg.coefficients import open_bitstream
from ..operations.base import FilePart
from ..operations.restoration import Restore
from .annotations import ArrayT, Axis, BackendChoice, Common, JpegFile, JpegPixels, TunedPreset
from .deblocking import is_file


class _Options(Common, total=False):
    preset: TunedPreset
    chroma: float


@overload
def restore(source: JpegFile, **options: Unpack[_Options]) -> JpegPixels: ...
@overload
def restore(source: ArrayT, **options: Unpack[_Options]) -> ArrayT: ...
def restore(
    source: Any,
    *,
    channel_axis: Axis = None,
    preset: TunedPreset = "balanced",
    strength: float = 1.0,
    chroma: float = 1.0,
    backend: BackendChoice = "auto",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Do what a photograph needs: deblock it, denoise it, both, or nothing.

    Parameters
    ----------
    source
        A JPEG's path or bytes, or an array that `denoise` takes. Prefer the file: its coefficients
        are exact. In an array, a past compression is sought in the pixels.
    preset
        "draft", "fast", "balanced" or "best".
    strength
        For both steps. Below 1 keeps more grain and detail, and above 1 smooths more.
    channel_axis, chroma, backend, workers, progress
        As for `denoise`.

    Returns
    -------
    array
        As for `deblock`. An array that needs nothing comes back as a copy.

    Examples
    --------
    >>> pixels = rrc_gpu.restore("photo.jpg")  # doctest: +SKIP
    """
    operation = Restore(preset, strength, chroma, rgb=None)
    running = Running(backend, workers, progress)
    if not is_file(source, channel_axis):
        return apply(operation, source, None, channel_axis, None, running)
    bitstream = open_bitstream(source)
    name = Path(str(bitstream.name))
    with blame(name):
        frame = next(jpeg.JpegFile(name, BytesIO(bitstream.data), None).frames())
    count = len(bitstream.tables)
    part = FilePart(name, tuple(range(count)), count, jpeg=bitstream.data)
    operation = operation.with_colour(True).for_part(part)
    return apply(operation, frame.pixels, None, frame.channel_axis, None, running)
