"""Palettes. Restored colours fall between a palette's entries, so pictures are expanded."""

import numpy as np

from .page_model import Layout, plain_layout


def expansion(
    height: int, width: int, colours: np.ndarray, keep_rgb: bool = False
) -> tuple[Layout, np.ndarray]:
    """The layout of an expanded picture, and the table that its indices are looked up in.

    `colours` is (N, 3) or (N, 4), uint8 or uint16. A grey palette gives a grey picture, unless
    `keep_rgb` says that an RGB profile comes with it.
    """
    if not keep_rgb and (colours[:, :3] == colours[:, :1]).all():
        colours = colours[:, 2:]
    top = int(np.iinfo(colours.dtype).max)
    bilevel = colours.shape == (2, 1) and sorted(colours[:, 0]) == [0, 255]
    layout = plain_layout(height, width, colours.shape[1], 1 if bilevel else top)
    table = np.zeros((max(256, len(colours)), colours.shape[1]), colours.dtype)
    table[: len(colours)] = colours
    if layout.alpha:
        table[len(colours) :, -1] = top  # as in libpng, an index with no entry is opaque black
    return layout, table


def is_gradient(colours: np.ndarray) -> bool:
    """Whether a palette of uint16 is a look-up table for intensities, like "green" or "fire".

    Such a table moves in many small steps. A photograph's palette jumps, in whatever order it is.
    """
    steps = np.abs(np.diff(colours.astype(np.int32), axis=0)).max(axis=1) / 257
    moves = steps[steps > 0]
    return len(moves) > len(steps) / 4 and float(moves.mean()) < 6
