"""Decodes a command's only picture while the modules that will restore it are being imported."""

from pathlib import Path

from ..io.page_model import Frame
from ..io.reading import open_image
from .memory import expect_frame
from .threads import collecting_warnings, start_thread

_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp")
_LEAST_BYTES = 1 << 18
_started: dict[Path, "_Reading"] = {}


def stat_signature(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


class _Reading:
    def __init__(self, path: Path, max_pixels: int | None) -> None:
        self.found: tuple[tuple[int, ...], list[Frame]] | None = None
        self.thread = start_thread(lambda: self._read(path, max_pixels))

    def _read(self, path: Path, max_pixels: int | None) -> None:
        """Whatever is amiss is left for the usual reading to report."""
        warnings: list[str] = []
        try:
            signature = stat_signature(path)
            with collecting_warnings(warnings), open_image(path, max_pixels) as image:
                expect_frame(image.most_samples)
                frames = list(image.frames()) if image.frame_count == 1 else []
                if frames and not (warnings or image.notes):
                    self.found = signature, frames
        except Exception:
            return


def read_ahead(path: Path, max_pixels: int | None) -> None:
    try:
        is_worth_it = path.suffix.lower() in _SUFFIXES and path.stat().st_size > _LEAST_BYTES
    except OSError:
        return
    if is_worth_it:
        _started[path] = _Reading(path, max_pixels)


def frames_read_ahead(path: Path, signature: tuple[int, ...]) -> list[Frame] | None:
    """If they are of the file as it is now."""
    if reading := _started.pop(path, None):
        reading.thread.join()
        if reading.found and reading.found[0] == signature:
            return reading.found[1]
    return None
