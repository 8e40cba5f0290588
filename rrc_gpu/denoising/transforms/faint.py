"""Gives back what was removed of things that can be detected, so that they can be measured.

The passes dim whatever is rare and faint. A matched filter says where the input holds such a thing,
and the removed part's least-squares share of it goes back. The filters are Gaussians of four sizes,
and then the shape that the passes left, which serves streaks and filaments. All figures are in
standard deviations of a filter's noise.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...backends.formulas import add, subtract
from ...backends.interface import LEAST_SIGMA, Array, Operand, Taps, to_host
from ...backends.resampling import SAME, blur, blurring, cubic, enlarge, linear, reduce
from ...frozen import frozen
from ...noise.parts import Table
from . import CELL, Given, Site, Transform, in_sigma, ramp

_SPOT = (1 / 16, 4 / 16, 6 / 16, 4 / 16, 1 / 16)  # a pixel wide, at each level of a pyramid
_SPOT_NOISE = 70 / 256
_ABOVE_GROUND_NOISE = 0.253  # the same, less the level that is four times as coarse
_LEVELS = 4
_FOUND, _SURELY, _PER_LEVEL = 4.4, 5.0, 0.15  # a coarser level has fewer places to err in
_FEW_BANDS = 3
_SKEW_CELL, _PER_SKEW = 32, 2.0  # Cornish and Fisher's first order, and half as much again
_EVERY_OTHER = np.s_[..., ::2, ::2]
_CERTAIN = 4.6  # what the removed part shows by itself
_LONE_PIXEL = (4.6, 6.0)
_BRIGHT = 15.0  # from here on the passes keep so much that more evidence of a loss is wanted
_CROWDED = (0.07, 0.28)  # the share of the surroundings that stands out too, as in a photograph
_AROUND = (1 / 7,) * 7
_SHAPE_CELL, _SHAPE_WINDOW, _SHAPE_GROUND = 8, (0.5, 1.0, 1.0, 1.0, 0.5), 5
_SHAPE_ENERGY, _SHAPE_LOSS = (4.0, 10.0), (0.0, 1.5)
_SHAPE_KURTOSIS = (6.0, 10.0)  # texture and leftover noise fill a window evenly
_DARK_PIXEL = (30.0, 70.0)  # the same for a speck from the noise's dark tail
_SPOTS_IN_SHAPE = 0.6  # they are round, and would hide that a thing is not
_RIPPLE, _MOST_GAIN = 0.05, 1.0
_LASTING = tuple(weight / 256 for weight in (1, 8, 28, 56, 70, 56, 28, 8, 1))
_LEAST_SIDE = 8
_LEVEL_STEP, _MOSTLY_LEVEL = 0.5, 0.75


@frozen
class PutBack(Transform):
    """On (C, H, W), a batch, or the aligned (C, T, H, W) of a shot."""

    keeps_input = True

    axes: Table = ()
    """Those along which bands were mixed. What one band alone shows is sought in the bands."""
    thorough: bool = True
    """Otherwise time is spent only on a shot's flashes, and on frames that are mostly ground."""
    coarse_noise: float = 1.0
    """The factor on σ at low frequencies."""

    def is_wanted(self, site: Site, planes: Array, sigma: Array) -> bool:
        """As `inverse` decides for a frame, unless it is `thorough`."""
        if min(planes.shape[-2:]) < _LEAST_SIDE:
            return False
        cells = _in_cells(site, sigma, planes.shape)[:1] * self.coarse_noise
        return bool(_View(site, planes[:1], cells).is_mostly_ground().any())

    def inverse(self, site: Site, change: Array, given: Given) -> Array:
        if min(change.shape[-2:]) < _LEAST_SIDE:
            return change
        change = site.xp.ascontiguousarray(change)
        is_shot = change.ndim == 4 and not site.batch
        sigma = _in_cells(site, given.sigma, change.shape)
        sigma = sigma if self.coarse_noise == 1 else sigma * self.coarse_noise
        if self.axes:
            _put_back_in_bands(site, self.axes, given.planes, change, sigma[-1:])
        # Plane by plane, which bounds the memory.
        for plane in range(1 if self.axes and not is_shot else len(change)):
            view = _View(site, given.planes[plane, None], sigma[plane % len(sigma), None])
            if is_shot:
                _put_back_in_shot(view, change[plane, None], self.thorough)
            elif self.thorough:
                view.put_back(change[plane, None])
            elif to_host(wanted := view.is_mostly_ground()).any():
                mended = change[plane, None].copy()
                view.put_back(mended)
                site.update(_chosen, change[plane, None], mended, wanted)
            else:
                break
        return change


class _View(NamedTuple):
    """Planes in which things may stand out."""

    site: Site
    seen: Array
    sigma: Array
    """Uniform, or with a value for each `CELL`."""

    def put_back(self, change: Array) -> None:
        levels = self.pyramid(_SHAPE_GROUND + 1)
        spots, crowd = self.spots(change, levels, _LEVELS)
        self.shapes(change, spots, levels[_SHAPE_GROUND], crowd)

    def spots_alone(self, change: Array, count: int) -> Array:
        return self.spots(change, self.pyramid(count + 2), count)[0]

    def pyramid(self, count: int) -> list[Array]:
        backend, planes, levels = self.site.backend, self.seen, list[Array]()
        for level in range(count):
            planes = reduce(backend, planes, (2, 2)) if level else planes
            levels.append(blur(backend, planes, _SPOT))
        return levels

    def sigma_at(self, level: int) -> Operand:
        """That of the planes themselves, laid over a level."""
        if self.sigma.shape[-2:] == (1, 1) or 1 << level <= CELL:
            return Operand(self.sigma, max(CELL >> level, 1))
        return Operand(reduce(self.site.backend, self.sigma, ((1 << level) // CELL,) * 2))

    def spots(self, change: Array, levels: list[Array], count: int) -> tuple[Array, Array]:
        """What to add to `change`, and how crowded each `_SHAPE_CELL` is. This uses `levels` up.

        A spot in one of several planes counts for all, since the passes leak it into them.
        """
        site, backend = self.site, self.site.backend
        for level in range(min(count + 1, len(levels) - 2)):
            ground = enlarge(backend, levels[level + 2], (4, 4), linear, levels[level].shape[-2:])
            site.update(partial(_standing_out, level), levels[level], ground, self.sigma_at(level))
        skew = self._skew(change)
        corrections, crowds = list[Array](), list[Array]()
        for level, height in enumerate(levels[:count]):
            if level:
                change = reduce(backend, change, (2, 2))
                site.update(add, change, reduce(backend, corrections[-1], (2, 2)))
            if min(height.shape[-2:]) < 3:
                break
            lost, sigma = blur(backend, change, _SPOT), self.sigma_at(level)
            crowds.append(self._crowd(level, height, lost, sigma))
            weight = _highest_neighbour(site, height)
            coarser = Operand(levels[level + 1], 2) if level + 3 < len(levels) else height
            parts = (
                height,
                coarser,
                lost,
                sigma,
                Operand(crowds[-1], CELL),
                Operand(skew, _SKEW_CELL >> level),
            )
            site.update(partial(_spot_weight, level), weight, *parts)
            if len(weight) > 1:
                weight = _shared(site, weight)
            corrections.append(blur(backend, site.update(_spot_height, lost, weight), _SPOT))
        total = corrections.pop()
        for finer in reversed(corrections):
            total = site.update(
                add, finer, enlarge(backend, total, (2, 2), cubic, finer.shape[-2:])
            )
        return total, crowds[:2][-1]

    def _skew(self, change: Array) -> Array:
        """That of the removed noise. A root or a tone curve gives it a long dark tail."""
        cubes = self.site.compute(_cubed, change[_EVERY_OTHER], _every_other(self.sigma_at(0)))
        cells = reduce(self.site.backend, cubes, (_SKEW_CELL // 2,) * 2)
        return blur(self.site.backend, cells, (1 / 5,) * 5)

    def _crowd(self, level: int, height: Array, lost: Array, sigma: Operand) -> Array:
        """The evidence of a loss that each `CELL` asks for. Every other line is enough."""
        backend, parts = self.site.backend, (height[_EVERY_OTHER], lost[_EVERY_OTHER])
        busy = self.site.compute(partial(_busy, level), *parts, _every_other(sigma))
        return self.site.update(_asked, blur(backend, reduce(backend, busy, (2, 2)), _AROUND))

    def shapes(self, change: Array, spots: Array, ground: Array, crowd: Array) -> None:
        """Add the `spots`. Where what is still removed resembles the result, scale that up."""
        site, backend, sigma = self.site, self.site.backend, self.sigma_at(0)
        cell, size = (_SHAPE_CELL,) * 2, change.shape[-2:]
        shape = enlarge(backend, ground, ((1 << _SHAPE_GROUND) // CELL,) * 2, linear)
        shape = enlarge(backend, shape, (CELL, CELL), linear, size)
        site.update(_shape, shape, self.seen, change, spots, sigma)
        site.update(add, change, spots)

        def around(products: Array) -> Array:
            return blur(backend, reduce(backend, products, cell), _SHAPE_WINDOW)

        overlap = around(products := site.compute(_product, shape, change, sigma))
        energy = around(site.compute(_product, shape, shape, sigma, out=products))
        fourth = around(site.update(_signed_square, products, shape))
        gain = site.update(_shape_gain, energy, overlap, fourth, crowd)
        gain = enlarge(backend, gain, (2, 2), linear)
        del products
        site.update(_with_shape, change, shape, enlarge(backend, gain, (CELL, CELL), linear, size))

    def is_mostly_ground(self) -> Array:
        """For each frame, whether most cells are level with the next: a sky, and no photograph."""
        cells = reduce(self.site.backend, self.seen, (8, 8))
        level = self.site.compute(_is_level, cells[..., 1:], cells[..., :-1], self._typical())
        return (
            level.sum(axis=(-2, -1), keepdims=True)
            > _MOSTLY_LEVEL * level[(0,) * (level.ndim - 2)].size
        )

    def _typical(self) -> Array:
        height, width = self.sigma.shape[-2:]
        return self.sigma[..., height // 2, width // 2, None, None]


def _put_back_in_shot(view: _View, change: Array, thorough: bool) -> None:
    """What shows in one frame, then what lasts for a few, and then what is in all."""
    site, seen, sigma = view
    frames = seen.shape[1]
    mean = partial(_along_time, site, taps=Taps(((1 / frames,) * frames,)), frames=1)
    still = mean(seen)
    ground = site.compute(add, still, mean(change))
    site.update(_with_lone_pixels, change, view.sigma_at(0))
    step = site.backend.batch_size(seen[0, 0].size)
    for run in (np.s_[:, start : start + step] for start in range(0, frames, step)):
        levels = sigma[run] if sigma.shape[1] > 1 else sigma
        events = _View(site, site.compute(subtract, seen[run], ground), levels)
        site.update(add, change[run], events.spots_alone(change[run], _LEVELS if thorough else 1))
    if not thorough:
        return
    if frames >= len(_LASTING):
        lasting = partial(_along_time, site, taps=blurring(_LASTING), frames=frames)
        noise = site.xp.asarray(_noise_along_time(frames)[:, None, None], np.float32)
        events = _View(site, site.update(subtract, lasting(seen), ground), sigma * noise)
        site.update(add, change, events.spots_alone(lasting(change), _LEVELS))
    view = _View(site, still, sigma[:, :1] * frames**-0.5)
    site.update(add, change, view.spots_alone(mean(change), _LEVELS))


def _along_time(site: Site, planes: Array, taps: Taps, frames: int) -> Array:
    lines = planes.reshape(planes.shape[1], -1)
    filtered = site.backend.resample(lines, taps, SAME, (frames, lines.shape[1]))
    return filtered.reshape(1, frames, *planes.shape[2:])


def _noise_along_time(frames: int) -> np.ndarray:
    """What `_LASTING` leaves of it in each frame. The first and the last are repeated."""
    weights, reach = np.zeros((frames, frames)), len(_LASTING) // 2
    for offset, weight in enumerate(_LASTING, -reach):
        weights[np.arange(frames), np.clip(np.arange(frames) + offset, 0, frames - 1)] += weight
    return np.linalg.norm(weights, axis=1)


def _put_back_in_bands(site: Site, axes: Table, planes: Array, change: Array, sigma: Array) -> None:
    """The first axis holds what the bands share, so without it a band's own spots stand out."""
    backend, unmixing = site.backend, np.transpose(axes).tolist()
    if (further := len(axes) - _FEW_BANDS) > 0:  # each adds false spots, unless the bar rises
        sigma = sigma * math.sqrt(1 + 2 * math.log(1 + further) / _FOUND**2)
    for frame in _frames(planes.ndim, planes.shape[1]):
        own = planes[frame].copy()
        site.compute(lambda _, first: -first, change[frame][0], out=own[0])
        levels = sigma[frame] if sigma.ndim == 3 or sigma.shape[1] > 1 else sigma[:, 0]
        view = _View(site, backend.mix(unmixing, own), levels)
        bands = backend.mix(unmixing, site.xp.ascontiguousarray(change[frame]))
        spots = view.spots_alone(bands, _LEVELS - 1)
        site.update(add, change[frame], backend.mix(axes, spots))


def _frames(ndim: int, count: int) -> Iterator[Any]:
    yield from (np.s_[:, t] for t in range(count)) if ndim == 4 else [np.s_[:]]


def _every_other(sigma: Operand) -> Operand:
    values, cell = sigma
    return Operand(values, cell // 2) if cell > 1 else Operand(values[_EVERY_OTHER])


def _in_cells(site: Site, sigma: Array, shape: tuple[int, ...]) -> Array:
    return reduce(site.backend, sigma, (CELL, CELL)) if sigma.shape[-2:] == shape[-2:] else sigma


def _highest_neighbour(site: Site, height: Array) -> Array:
    """The greatest size among the eight neighbours. The outermost lines are too noisy to count."""
    rows, columns = height.shape[-2:]
    shifts = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    peaks = site.xp.full(height.shape, np.inf, np.float32)
    around = (height[..., y : rows - 2 + y, x : columns - 2 + x] for y, x in shifts)
    site.compute(_greatest, *around, out=peaks[..., 1:-1, 1:-1])
    return peaks


def _shared(site: Site, weight: Array) -> Array:
    """One for all planes. Where their peaks lie a pixel apart, they share it."""
    greatest = weight.max(axis=0, keepdims=True)
    return site.update(_share, greatest, blur(site.backend, greatest, (1.0,) * 5))


def _share(xp: Any, weight: Array, total: Array) -> Array:
    return weight / xp.maximum(total, 1)


def _greatest(xp: Any, first: Array, *others: Array) -> Array:
    greatest = xp.abs(first)
    for other in others:
        greatest = xp.fmax(greatest, xp.abs(other))
    return greatest


def _standing_out(level: int, xp: Any, blurred: Array, ground: Array, sigma: Array) -> Array:
    return in_sigma(xp, blurred - ground, sigma) * (2**level / _ABOVE_GROUND_NOISE)


def _cubed(xp: Any, change: Array, sigma: Array) -> Array:
    removed = xp.clip(in_sigma(xp, -change, sigma), -_FOUND, _FOUND)
    return xp.square(removed) * removed


def _busy(level: int, xp: Any, height: Array, lost: Array, sigma: Array) -> Array:
    kept = height + in_sigma(xp, lost, sigma) * (2**level / _SPOT_NOISE)
    return xp.minimum(xp.square(kept) * (1 / 9), 1)


def _asked(xp: Any, busy: Array) -> Array:
    return ramp(xp, busy, _CROWDED) * (1.5 * _CERTAIN)


def _spot_weight(level: int, xp: Any, around: Array, *parts: Array) -> Array:
    height, coarser, lost, sigma, crowd, skew = parts
    size, sign = xp.abs(height), xp.where(height < 0, 1, -1)
    loss = in_sigma(xp, xp.abs(lost), sigma) * (2**level / _SPOT_NOISE)
    asked = xp.minimum(crowd + xp.square(size * (1 / _BRIGHT)), _CERTAIN)
    by_tail = xp.maximum(skew * sign * (-_PER_SKEW / 2**level), 0)
    found = ramp(xp, size + _PER_LEVEL * level - by_tail, (_FOUND, _SURELY))
    is_peak = (around < size) & (size + coarser * sign >= 0)
    return is_peak * found * xp.clip(loss - asked, 0, 1)


def _spot_height(_: Any, lost: Array, weight: Array) -> Array:
    return lost * weight * (-1 / _SPOT_NOISE**2)


def _shape(xp: Any, ground: Array, seen: Array, change: Array, spots: Array, sigma: Array) -> Array:
    """Less the ripple of noise that the passes leave, which always seems to have been dimmed."""
    shape, ripple = seen + change + _SPOTS_IN_SHAPE * spots - ground, _RIPPLE * sigma
    return shape - xp.clip(shape, -ripple, ripple)


def _product(xp: Any, first: Array, second: Array, sigma: Array) -> Array:
    return first * second / xp.square(xp.maximum(sigma, LEAST_SIGMA))


def _signed_square(xp: Any, values: Array, shape: Array) -> Array:
    return values * xp.where(shape < 0, -values, values)


def _shape_gain(xp: Any, mean_square: Array, overlap: Array, fourth: Array, crowd: Array) -> Array:
    energy = mean_square * _SHAPE_CELL**2 + 1e-6
    gain = overlap * -(_SHAPE_CELL**2) / energy
    loss = xp.abs(gain) * xp.sqrt(energy) - crowd - energy * (1 / _BRIGHT**2)
    kurtosis = fourth * sum(_SHAPE_WINDOW) ** 2 / (xp.square(mean_square) + 1e-12)
    compact = ramp(xp, xp.abs(kurtosis), _SHAPE_KURTOSIS) - ramp(xp, -kurtosis, _DARK_PIXEL)
    gain = xp.clip(gain, -_MOST_GAIN, _MOST_GAIN) * compact
    return gain * ramp(xp, energy, _SHAPE_ENERGY) * ramp(xp, loss, _SHAPE_LOSS)


def _with_shape(_: Any, change: Array, shape: Array, gain: Array) -> Array:
    return change + shape * gain


def _with_lone_pixels(xp: Any, change: Array, sigma: Array) -> Array:
    """Only bright ones: a root or a tone curve gives noise a long dark tail."""
    return change * (1 - ramp(xp, in_sigma(xp, -change, sigma), _LONE_PIXEL))


def _is_level(xp: Any, first: Array, second: Array, sigma: Array) -> Array:
    return xp.abs(first - second) < _LEVEL_STEP * sigma


def _chosen(xp: Any, change: Array, mended: Array, wanted: Array) -> Array:
    return xp.where(wanted, mended, change)
