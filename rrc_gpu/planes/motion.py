"""The whole-pixel shift between two grey frames on the host."""

import numpy as np

Shift = tuple[int, int]
"""Down and across, from a pixel of one frame to where the next shows it."""

_LARGEST_SIDE, _FINE_SIDE = 256, 160
_BY_CHANCE = 6.0  # in standard deviations: the peak that two frames of noise alone may give
_NOISE_FLOOR = 6.0  # times the median cross-power: weaker frequencies count for less


def overlap(first: np.ndarray, second: np.ndarray, shift: Shift) -> tuple[np.ndarray, np.ndarray]:
    """Views of what both frames (..., H, W) show."""
    (down, across), (height, width) = shift, first.shape[-2:]

    def shown(frame: np.ndarray, y: int, x: int) -> np.ndarray:
        return frame[..., max(y, 0) : height + min(y, 0), max(x, 0) : width + min(x, 0)]

    return shown(first, -down, -across), shown(second, down, across)


class Outline:
    """A frame, and what is needed of it for the frames on both sides."""

    def __init__(self, frame: np.ndarray) -> None:
        self.frame = frame
        self.zoom = max(min(-(-max(frame.shape) // _LARGEST_SIDE), min(frame.shape) // 32), 1)
        small = _reduced(frame, self.zoom) if self.zoom > 1 else frame
        self.shape, self.spectrum = small.shape, _spectrum(small)


def find_shift(first: Outline, second: Outline) -> Shift:
    """The peak of the frames' correlation, within a third of their size."""
    down, across = (first.zoom * step for step in _peak(first, second, _LARGEST_SIDE, _BY_CHANCE))
    if first.zoom == 1:
        return down, across
    early, late = (
        Outline(_middle(each)) for each in overlap(first.frame, second.frame, (down, across))
    )
    finer = _peak(early, late, first.zoom)
    return down + finer[0], across + finer[1]


def _reduced(frame: np.ndarray, factor: int) -> np.ndarray:
    height, width = (side // factor * factor for side in frame.shape)
    rows = frame[:height, :width].reshape(-1, factor, width).sum(axis=1)
    return np.sum([rows[:, x::factor] for x in range(factor)], axis=0) / factor**2


def _middle(frame: np.ndarray) -> np.ndarray:
    top, left = (max(side - _FINE_SIDE, 0) // 2 for side in frame.shape)
    return frame[top : top + _FINE_SIDE, left : left + _FINE_SIDE]


def _peak(first: Outline, second: Outline, reach: int, least: float = -np.inf) -> Shift:
    cross = first.spectrum.conj() * second.spectrum
    strength = np.abs(cross)
    cross /= strength + (_NOISE_FLOOR * np.median(strength[::3, ::3]) + 1e-20)
    down, across = (
        np.r_[: most + 1, -most:0] for most in (min(reach, side // 3) for side in first.shape)
    )
    whole = np.fft.irfft2(cross, first.shape)
    surface = whole[down[:, None], across]
    if surface.max() < least * (float(whole.std()) + 1e-20):
        return 0, 0
    row, column = np.unravel_index(surface.argmax(), surface.shape)
    return int(down[row]), int(across[column])


def _spectrum(frame: np.ndarray) -> np.ndarray:
    """Of the frame without its holes and outliers, and with its edges faded."""
    probes = np.sort(frame[::3, ::3][np.isfinite(frame[::3, ::3])])
    low, middle, high = (
        probes[len(probes) * np.array([1, 500, 999]) // 1000] if len(probes) else (0,) * 3
    )
    values = np.nan_to_num((np.clip(frame, low, high) - middle) / (high - low or 1), copy=False)
    down, across = (np.minimum(2 * np.hanning(side + 2)[1:-1], 1) for side in frame.shape)
    return np.fft.rfft2((values * down[:, None] * across).astype(np.float32))
