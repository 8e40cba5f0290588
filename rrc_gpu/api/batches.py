"""Cuts a batch into the runs of frames that go through each step together."""

from itertools import product

import numpy as np

from ..backends.interface import Array

Index = tuple[int | slice, ...]


def runs_of(batch: tuple[int, ...], most: int) -> list[Index]:
    """Indices that cover axes of these lengths. Each has one slice, unless it is a lone frame's."""
    axes: list[list[int | slice]] = [list(range(side)) for side in batch]
    if most > 1 and (side := max(batch, default=0)) > 1:
        axes[batch.index(side)] = [slice(start, start + most) for start in range(0, side, most)]
    return list(product(*axes))


def channels_first(frames: Array) -> Array:
    """A view of ([T], C, H, W) as (C, [T], H, W)."""
    return frames.swapaxes(0, 1) if frames.ndim == 4 else frames


def has_noiseless_frame(sigma: Array) -> bool:
    """Whether a σ that is arranged `by_frame` is on the host, and all zero in some frame."""
    return isinstance(sigma, np.ndarray) and not sigma.any(axis=(-3, -2, -1)).all()
