"""The errors and warnings that rrc-gpu raises on purpose."""

import errno
import sys
import warnings


class BackendUnavailableError(ValueError):
    """A back end that was asked for by name cannot run here. The message says why."""


class RestorationWarning(UserWarning):
    """The call went through, but probably not as the caller meant."""


def warn(message: str) -> None:
    """Give a `RestorationWarning` at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RestorationWarning, stacklevel=level)


class ImageFileError(ValueError):
    """A file cannot be read or written. The message is one line: the file, then the cause."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(str(path), cause)
        self.path = str(path)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"


class NoPictureError(ImageFileError):
    """The file is sound, but holds labels or other data that restoring would spoil."""


def is_closed_pipe(error: BaseException | None) -> bool:
    """Whether a write to standard output failed for want of a reader. Windows says EINVAL."""
    codes = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)
    return isinstance(error, OSError) and error.errno in codes
