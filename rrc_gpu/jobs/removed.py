"""Writes a file's input minus its result, as floats, for `--removed`."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from ..io.page_model import Frame
from ..io.retyping import retyped_frames

_FLOAT = np.dtype(np.float32)


def spooled(results: Iterable[Frame], spool: IO[bytes]) -> Iterator[Frame]:
    """Pass them on, and keep their pixels on the disk: a stack may not fit in memory."""
    for frame in results:
        np.save(spool, frame.pixels)
        yield frame


def unspooled(spool: IO[bytes], count: int) -> Iterator[np.ndarray]:
    spool.seek(0)
    return (np.load(spool) for _ in range(count))


def differences(inputs: Iterable[Frame], results: Iterable[np.ndarray]) -> Iterator[Frame]:
    """A missing pixel keeps its mark."""
    for frame, result in zip(inputs, results, strict=True):
        with np.errstate(invalid="ignore", over="ignore"):
            removed = np.subtract(frame.pixels, result, dtype=float).astype(_FLOAT)
        (floats,) = retyped_frames([frame], _FLOAT)
        missing = floats.page.layout.is_reserved(np.atleast_3d(floats.pixels))
        if np.any(missing):
            removed = np.where(missing, np.atleast_3d(floats.pixels), np.atleast_3d(removed))
        yield replace(floats, pixels=removed.reshape(frame.pixels.shape))
