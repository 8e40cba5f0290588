"""Runs an operation on an array that is already on its back end, unit by unit."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..backends.driver import Progress, part_of
from ..backends.interface import Array, to_host
from ..denoising.transforms import Site
from ..operations.base import Operation, Shape
from ..planes.colour import is_colour_picture
from ..planes.pieces import cut
from ..planes.sampling import sample_of

Index = tuple[int | slice, ...]


class Planned(NamedTuple):
    """What all the pieces of a unit share."""

    operation: Operation
    plan: Any


def restore_frames(
    operation: Operation,
    site: Site,
    frames: Array,
    sigma: Array | None,
    outputs: Array,
    joined: bool = False,
    progress: Progress | None = None,
    reported: bool = False,
) -> list[Any]:
    """Restore (..., C, H, W) `frames` into `outputs`, or (..., T, C, H, W) if they are `joined`.

    If `reported`, this returns what was found in each frame, and so waits for the device.
    """
    if not frames.size:
        return []
    operation = with_colour_settled(operation, site, frames[(0,) * (frames.ndim - 3)])
    most = 1 if joined or reported else operation.batch_size(site.backend, frames.shape[-3:], sigma)
    indices, found = _runs(frames.shape[: -3 - joined], most), list[Any]()
    for number, index in enumerate(indices):
        pixels, own = frames[index], of_frame(sigma, index)
        here = site._replace(batch=pixels.ndim == 4 and not joined)
        planned = measure(operation, here, pixels, own, extent(frames.shape, joined))
        part = part_of(progress, number, len(indices))
        findings = restore(planned, here, pixels, own, outputs[index], part)
        found += findings if reported else ()
    return found


def extent(shape: Shape, joined: bool) -> Shape:
    """A unit's ([T], H, W), from the shape of frames."""
    return (*shape[-4:-3] * joined, *shape[-2:])


def measure(
    operation: Operation, site: Site, pixels: Array, sigma: Array | None, shape: Shape
) -> Planned:
    operation = with_colour_settled(operation, site, pixels[(0,) * (pixels.ndim - 3)])
    return Planned(operation, operation.measure(site, pixels, sigma, shape))


def with_colour_settled(operation: Operation, site: Site, frame: Array) -> Operation:
    """Three channels that nothing names are a colour picture, unless they are plainly stains."""
    if operation.rgb is not None:
        return operation
    is_rgb = len(frame) == 3 and (
        not operation.reads_colour or is_colour_picture(to_host(sample_of(site.xp, frame)))
    )
    return replace(operation, rgb=is_rgb)


def restore(
    planned: Planned,
    site: Site,
    pixels: Array,
    sigma: Array | None,
    out: Array,
    progress: Progress | None = None,
) -> Iterable[Any]:
    """A unit or a piece of one, in smaller pieces if the operation bounds its memory."""
    operation, plan = planned
    shape = extent(pixels.shape, not site.batch)
    most = operation.most_samples / (3 if pixels.shape[-3] == 3 and operation.rgb else 1)
    if np.prod(shape) <= most:
        return operation.restore(site, plan, pixels, sigma, out, progress)
    pieces = cut(shape, operation.halo(shape, sigma is None), most, operation.alignment)
    for number, piece in enumerate(pieces):
        own, part = piece.of(pixels), part_of(progress, number, len(pieces))
        result = site.xp.empty(own.shape, out.dtype)
        found, *_ = operation.restore(site.at(piece), plan, own, piece.of(sigma), result, part)
        out[piece.slices("kept")] = result[piece.slices("own")]
    return [found] * (shape[0] if len(shape) == 3 else 1)


def of_frame(sigma: Array | None, index: Index) -> Array | None:
    """A unit's share of a σ whose axes may have length 1."""
    if sigma is None:
        return None
    firsts = (slice(1) if isinstance(i, slice) else 0 for i in index)
    sides = zip(index, firsts, sigma.shape, strict=False)
    return sigma[tuple(i if n > 1 else first for i, first, n in sides)]


def _runs(batch: Shape, most: int) -> list[Index]:
    """Indices that cover axes of these lengths. Each has one slice, unless it is a lone unit's."""
    axes: list[list[int | slice]] = [list(range(side)) for side in batch]
    if most > 1 and (side := max(batch, default=0)) > 1:
        axes[batch.index(side)] = [slice(start, start + most) for start in range(0, side, most)]
    return list(product(*axes))
