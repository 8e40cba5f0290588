"""Turns whatever goes wrong with a file into one `ImageFileError`, and keeps libraries quiet."""

import logging
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import ImageFileError, NoPictureError
from . import MAX_PIXELS

TRUNCATED = "the file is truncated"
_thread = threading.local()


class FileFault(Exception):
    """A cause, raised by code that does not know the file's name. `blame` adds the name."""


class NoPictureFault(FileFault):
    def __init__(self, what: str) -> None:
        super().__init__(f"it holds {what}, which is not a picture")


@contextmanager
def blame(path: object, unforeseen: str = "the file is damaged") -> Iterator[None]:
    """Report any failure inside as a fault of `path`.

    Decoders meet damaged input with every kind of exception, so none is let through.
    """
    was_quiet = getattr(_thread, "quiet", False)
    _thread.quiet = True
    try:
        yield
    except ImageFileError:
        raise
    except FileFault as fault:
        kind = NoPictureError if isinstance(fault, NoPictureFault) else ImageFileError
        raise kind(path, str(fault)) from None
    except MemoryError:
        raise ImageFileError(path, "there is not enough memory for the image") from None
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise ImageFileError(path, error.strerror) from error
        detail = textwrap.shorten(str(error), 400, placeholder=" …") or type(error).__name__
        raise ImageFileError(path, f"{unforeseen} ({detail})") from error
    finally:
        _thread.quiet = was_quiet


def check_size(height: int, width: int, max_pixels: int | None, samples: int = 1) -> None:
    """Apply the pixel limit to a header's size. A pixel of over four samples counts for more."""
    limit = MAX_PIXELS if max_pixels is None else max_pixels
    if min(height, width, samples) < 1:
        raise FileFault(f"the header gives an empty image, {width}×{height}")
    if height * width * max(samples, 4) > 4 * limit:
        channels = f" of {samples} channels" if samples > 4 else ""
        raise FileFault(
            f"{width}×{height} pixels{channels} is over the limit of {limit:,}; "
            "--max-pixels raises it"
        )


def _is_from_another_caller(record: logging.LogRecord) -> bool:
    return not getattr(_thread, "quiet", False)


# Per thread, so that a program which imports us still gets logs from its own use of them.
for _library in ("imagecodecs", "tifffile"):
    logging.getLogger(_library).addFilter(_is_from_another_caller)
