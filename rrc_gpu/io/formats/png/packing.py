"""Filters a PNG's rows and deflates them, quickly and on all cores."""

import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import imagecodecs
import numpy as np

from ....backends import why_unavailable
from ....backends.cores import usable_cores
from ....backends.cpu import CpuBackend

_AVERAGE, _PAETH = 3, 4
_ZLIB_HEADER = b"\x78\x01"
_STRIP, _BAND = 1 << 16, 1 << 20  # bytes that are filtered, and deflated, at once
_TRIAL_STRIPS, _TRIAL_ROWS, _MOST_GROWTH = 8, 8, 1.015

Band = tuple[np.ndarray, bytes]
"""Its filtered rows, and those deflated."""
Predictor = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the bytes to the left, above, and above those to the left."""


def packed(samples: np.ndarray) -> Iterator[bytes]:
    """The zlib stream of (H, W, C) samples, in pieces."""
    rows = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).view(np.uint8)
    # A full search is used where some rows show that it packs better, as it does drawings.
    step = max(len(rows) // _TRIAL_STRIPS, _TRIAL_ROWS)
    trial = rows[np.arange(len(rows)) % step < _TRIAL_ROWS]
    if step < 8 * _TRIAL_ROWS or _MOST_GROWTH * len(_matched(trial)) > sum(map(len, _runs(trial))):
        yield from _runs(rows)
        return
    stream = _matched(rows)
    yield from (stream[start : start + _BAND] for start in range(0, len(stream), _BAND))


def _matched(rows: np.ndarray) -> bytes:
    filtered = _filtered(rows, range(len(rows)), _AVERAGE, _average)
    return bytes(imagecodecs.deflate_encode(filtered.tobytes(), level=1))


def _runs(rows: np.ndarray) -> Iterator[bytes]:
    """On photographs, run lengths after Paeth's filter pack about as well as a full search does."""
    core = None if why_unavailable("cpu") else CpuBackend(1).core

    def deflated(lines: range) -> Band:
        if core:
            filtered = np.empty(len(lines) * (1 + rows[0].size), np.uint8)
            room = np.empty(2 * filtered.size + 512, np.uint8)
            size = core.pack_rows(rows, lines.start, lines.stop, filtered, room)
            return filtered, room[:size].tobytes()
        filtered = _filtered(rows, lines, _PAETH, _paeth)
        encoder = zlib.compressobj(1, wbits=-15, memLevel=9, strategy=zlib.Z_RLE)
        ending = zlib.Z_FINISH if lines.stop == len(rows) else zlib.Z_SYNC_FLUSH
        return filtered, encoder.compress(filtered.data) + encoder.flush(ending)

    bands, checksum = _cut(range(len(rows)), _BAND // rows[0].size), 1
    with closing(_in_threads(deflated, bands)) as results:
        for lines, (filtered, data) in zip(bands, results, strict=True):
            checksum = zlib.adler32(filtered.data, checksum)
            is_last = lines.stop == len(rows)
            yield _ZLIB_HEADER * (lines.start == 0) + data + checksum.to_bytes(4) * is_last


def _in_threads(work: Callable[[range], Band], bands: list[range]) -> Generator[Band, None, None]:
    if len(bands) == 1:
        yield work(bands[0])
        return
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(usable_cores(), len(bands)))
    try:
        yield from pool.map(work, bands)
    finally:
        pool.shutdown(cancel_futures=True)


def _cut(lines: range, length: int) -> list[range]:
    return [lines[start : start + max(length, 1)] for start in range(0, len(lines), max(length, 1))]


def _filtered(rows: np.ndarray, lines: range, kind: int, predict: Predictor) -> np.ndarray:
    """Those lines of (H, W, bytes) `rows`, each after the byte that names its filter."""
    pixel, width = rows.shape[2], rows[0].size
    result = np.empty((len(lines), 1 + width), np.uint8)
    result[:, 0] = kind
    for strip in _cut(lines, _STRIP // width):
        framed, above = np.zeros((len(strip) + 1, pixel + width), np.uint8), max(strip.start - 1, 0)
        framed[above - strip.stop :, pixel:] = rows[above : strip.stop].reshape(-1, width)
        guess = predict(framed[1:, :-pixel], framed[:-1, pixel:], framed[:-1, :-pixel])
        own = result[strip.start - lines.start : strip.stop - lines.start, 1:]
        np.subtract(framed[1:, pixel:], guess, out=own)
    return result


def _average(left: np.ndarray, above: np.ndarray, _: np.ndarray) -> np.ndarray:
    return (left & above) + (left ^ above) // np.uint8(2)


def _paeth(left: np.ndarray, above: np.ndarray, corner: np.ndarray) -> np.ndarray:
    """Whichever is nearest to left + above − corner, without the branches of `where`."""
    low, high = np.minimum(left, above), np.maximum(left, above)
    pivot = 3 * corner.astype(np.int16) - left - above
    takes_high = pivot <= low
    takes_low = (high <= pivot) & ~takes_high
    return corner + (high - corner) * takes_high.view("u1") + (low - corner) * takes_low.view("u1")
