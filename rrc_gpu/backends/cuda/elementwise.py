"""The element-wise steps, each in one launch. No array is float64 unless the pixels need it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formulas import KINDS, MOST_OPERANDS, REGISTERS, record
from ..interface import (
    LEAST_BANDWIDTH,
    LEAST_SIGMA,
    LEAST_VARIANCE_LEFT,
    PIXEL_LIMIT,
    SPREADS_IN_SIGMA,
    WORKING_SPREAD,
    Array,
    Formula,
    MergeSpec,
    Operand,
    Taps,
    as_stack,
    halved_shape,
)
from ..pyramid import LOUD_SIGMA, OWN_POWER
from ..quantiles import SAMPLES_PER_SIDE, TAIL_DIVISOR, blocks_along
from ..values import float_for, limits_of
from .launcher import MEMORY_SHARE, NULL, Launcher
from .launches import Launch, divide_up

_THREADS = 256
_C_TYPES: dict[Any, str] = {np.float32: "float", np.float64: "double"}
_MIX, _NOISE_LEFT = Launch("mix", _THREADS), Launch("noise_left", _THREADS)
_FORMULA = Launch("formula", _THREADS, 4 * REGISTERS * _THREADS)
_FIT_GAIN, _SCALE_SIGMA = Launch("fit_gain", _THREADS), Launch("scale_sigma", _THREADS)
_SCALE, _ADD_CHANGE, _QUANTILES = (
    {kind: Launch(f"{name}<{c_type}>", _THREADS, shared) for kind, c_type in _C_TYPES.items()}
    for name, shared in (("scale", 0), ("add_change", 0), ("quantiles", 8 * SAMPLES_PER_SIDE**2))
)
_HALVE, _POWER, _WEIGH, _MERGE, _RESAMPLE = (
    Launch(f"pyramid_{step}", _THREADS) for step in ("halve", "power", "weigh", "merge", "resample")
)
LAUNCHES = (
    *(_HALVE, _POWER, _WEIGH, _MERGE, _RESAMPLE),
    *(_MIX, _FORMULA, _NOISE_LEFT, _FIT_GAIN, _SCALE_SIGMA),
    *(launch for typed in (_SCALE, _ADD_CHANGE, _QUANTILES) for launch in typed.values()),
)

_BATCH_SAMPLES = 1 << 23  # these keep any GPU busy
_BYTES_PER_SAMPLE = 48  # the working planes and sums, and their copies where rows differ


class ElementwiseSteps(Launcher):
    def batch_size(self, samples: int) -> int:
        most = min(_BATCH_SAMPLES, self._free_bytes() // (MEMORY_SHARE * _BYTES_PER_SAMPLE))
        return max(most // samples, 1)

    def quantiles(self, pixels: Array) -> Array:
        kind, (planes, frames, height, width) = float_for(pixels.dtype), as_stack(pixels).shape
        result = self.xp.empty((3,) if pixels.ndim == 3 else (3, frames, 1, 1), np.float64)
        down, across = blocks_along(height), blocks_along(width)
        size = 1 << (down[1] * across[1] - 1).bit_length()
        self._launch(
            _QUANTILES[kind],
            frames,
            *(self._input(pixels, kind), planes, frames, height, *down, width, *across),
            *(size, TAIL_DIVISOR, result),
        )
        return result

    def fit_gain(self, quantiles: Array, sigma: Array) -> tuple[Array, Array]:
        gain, level = (self.xp.empty(quantiles.shape[1:], np.float64) for _ in range(2))
        self._for_each(
            _FIT_GAIN,
            gain.size,
            *(self._numbers(quantiles), gain.size, self._numbers(sigma), sigma.size),
            *(WORKING_SPREAD, *SPREADS_IN_SIGMA, gain, level),
        )
        return gain, level

    def scale_sigma(self, sigma: Array, gain: Array) -> Array:
        gain, (*outer, layers, height, width) = self._numbers(gain), sigma.shape
        scaled = self.xp.empty((*outer, max(layers, gain.size), height, width), np.float32)
        self._for_each(
            _SCALE_SIGMA,
            scaled.size,
            *(self._numbers(sigma), math.prod(outer), layers, height * width),
            *(gain, gain.size, float(PIXEL_LIMIT), scaled),
        )
        return scaled

    def scale(self, pixels: Array, offset: Array, gain: Array) -> Array:
        kind, planes = float_for(pixels.dtype), self.xp.empty(pixels.shape, np.float32)
        offset, gain = self._numbers(offset), self._numbers(gain)
        self._for_each(
            _SCALE[kind],
            planes.size,
            *(self._input(pixels, kind), math.prod(pixels.shape[:-2]), *pixels.shape[-2:]),
            *(offset, gain, gain.size, PIXEL_LIMIT / 2, planes),
        )
        return planes

    def mix(self, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
        mixed, volume = self.xp.empty(planes.shape, np.float32), planes[0].size
        weights = self._constant(matrix, np.float32)
        self._for_each(_MIX, volume, weights, self._input(planes), len(planes), volume, mixed)
        return mixed

    def compute(self, formula: Formula, operands: Sequence[Operand], out: Array) -> None:
        code, constants = record(formula, len(operands))
        target = out if min(out.strides) >= 0 else self.xp.empty(out.shape, out.dtype)
        arrays, layouts = zip(*map(self._strided, (Operand(target), *operands)), strict=True)
        self._for_each(
            _FORMULA,
            out.size,
            *(self._constant(code, np.int32), len(code), self._constant(constants, np.float32)),
            *(self._constant(layouts, np.int64), *out.shape),
            *(*arrays, *[NULL] * (MOST_OPERANDS - len(operands))),
        )
        if target is not out:
            out[...] = target

    def _strided(self, operand: Operand) -> tuple[Array, tuple[int, ...]]:
        """The memory that an array spans, and its layout there, as formula.cu reads them."""
        array = operand.values if min(operand.values.strides) >= 0 else operand.values.copy()
        axes = list(zip(array.strides, array.shape, strict=True))
        steps = [stride // array.itemsize * (side > 1) for stride, side in axes]
        if not array.flags.c_contiguous:
            span = 1 + sum(stride * (side - 1) for stride, side in axes) // array.itemsize
            array = self.xp.lib.stride_tricks.as_strided(array, (span,), (array.itemsize,))
        kind = KINDS.index(np.dtype(np.uint8) if array.dtype == bool else array.dtype)
        return array, (kind, operand.cell, *steps)

    def noise_left(
        self, sigma: Array, removed: Array | None, gain: float, bandwidth: float
    ) -> tuple[Array, Array]:
        shape = (sigma if removed is None else removed).shape
        left, bandwidths = self.xp.empty(shape, np.float32), self.xp.empty(shape[1:], np.float32)
        self._for_each(
            _NOISE_LEFT,
            bandwidths.size,
            *(self._input(sigma), *_layout(sigma)),
            *(NULL if removed is None else self._input(removed), *_layout(left)),
            *(float(gain), float(bandwidth), LEAST_SIGMA, LEAST_VARIANCE_LEFT, LEAST_BANDWIDTH),
            *(left, bandwidths),
        )
        return left, bandwidths

    def add_change(
        self, pixels: Array, change: Array, gain: Array, limit: Array, out: Array
    ) -> None:
        kind, whole = float_for(pixels.dtype, out.dtype), out.dtype.kind != "f"
        top = 0 if whole else np.finfo(out.dtype).max
        ends = limits_of(out.dtype, kind) if whole else (-top, top)
        direct = out.dtype == kind and out.flags.c_contiguous
        result, gain = out if direct else self.xp.empty(out.shape, kind), self._numbers(gain)
        self._for_each(
            _ADD_CHANGE[kind],
            pixels.size,
            *(self._input(pixels, kind), self._input(change), *_layout(pixels), gain, gain.size),
            *(self._input(limit, np.float64), *_layout(limit)),
            *(whole, self._constant(ends, np.float64), result),
        )
        if not direct:
            out[...] = result

    def halve(self, planes: Array) -> Array:
        halved = self.xp.empty(halved_shape(planes.shape), np.float32)
        shape = math.prod(planes.shape[:-2]), *planes.shape[-2:]
        self._for_each(_HALVE, halved.size, self._input(planes), *shape, PIXEL_LIMIT, halved)
        return halved

    def merge(self, fine: Array, coarse: Array, sigma: Array, spec: MergeSpec) -> None:
        halved, layers, size = self.halve(fine), math.prod(fine.shape[:-2]), fine.shape[-2:]
        coarse, frames = self._input(coarse), layers // len(fine)
        power, dropped, correction = (self.xp.empty(halved.shape, np.float32) for _ in range(3))
        self._for_each(
            _POWER,
            power.size,
            *(fine, halved, coarse, layers, frames, *size, float(spec.blur)),
            *(self._input(sigma), *_layout(sigma), LEAST_SIGMA, LOUD_SIGMA, power, correction),
        )
        self._for_each(
            _WEIGH,
            power.size,
            *(power, coarse, halved, layers, frames, *size),
            *(float(spec.detail), float(spec.coarse), OWN_POWER, dropped, correction),
        )
        self._for_each(_MERGE, fine.size, fine, halved, dropped, correction, layers, *size)

    def resample(self, planes: Array, down: Taps, across: Taps, size: Sequence[int]) -> Array:
        result = self.xp.empty((*planes.shape[:-2], *size), np.float32)
        filters = (
            part
            for weights, first, step in (down, across)
            for part in (self._constant(weights, np.float32), *np.shape(weights), first, step)
        )
        source = self._input(planes), math.prod(planes.shape[:-2]), *planes.shape[-2:]
        self._for_each(_RESAMPLE, result.size, *source, *filters, *size, result)
        return result

    def _numbers(self, values: Array) -> Array:
        return self._input(self.xp.asarray(values, np.float64), np.float64)

    def _for_each(self, launch: Launch, elements: int, *arguments: Any) -> None:
        self._launch(launch, divide_up(elements, launch.threads), *arguments)


def _layout(array: Array) -> tuple[int, int, int]:
    planes, frames, rows, columns = as_stack(array).shape
    return planes, frames, rows * columns
