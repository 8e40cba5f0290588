"""How much of a faint spot's peak, and of its summed flux, survives blind denoising.

Gaussian spots lie at random sub-pixel places on an even background, under shot noise. Each cell of
the table is "peak / flux", in per cent of the truth, averaged over the spots of one kind.
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

import rrc_gpu

from .common import print_table

BACKGROUND = 100  # photons
WIDTHS = {"One pixel": 0.05, "2.5 pixels": 2.5, "5 pixels": 5}  # full, at half maximum
PEAKS = (2, 3, 5, 10, 30)  # in σ of the background
KINDS = list(product(WIDTHS, PEAKS))
_CELL, _CELLS_ACROSS, _JITTER = 28, 15, 4
_FRAMES, _SLICES_WIDE = 16, 4
_MIDDLE = _FRAMES // 2


class Case(NamedTuple):
    brightness: np.ndarray
    """The spots' relative brightness in each frame."""
    options: dict[str, Any]


def gaussian(distance: np.ndarray, width: float) -> np.ndarray:
    return 0.5 ** ((2 * distance / width) ** 2)


CASES = {
    "One frame": Case(np.ones(1), {}),
    "z-stack": Case(gaussian(np.arange(_FRAMES) - _MIDDLE, _SLICES_WIDE), {"stack_axis": 0}),
    "Still, in a time series": Case(np.ones(_FRAMES), {"stack_axis": 0}),
    "One frame, `--despike`": Case(np.ones(1), {"despike": True}),
}


def draw_spot(kind: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One cell's photons above the background, and the aperture that they are summed over."""
    name, peak = KINDS[kind]
    width = WIDTHS[name]
    centre = _CELL / 2 + rng.uniform(-_JITTER, _JITTER, 2)
    if width < 1:
        centre = centre.round()
    distance = np.hypot(*(np.indices((_CELL, _CELL)) - centre[:, None, None]))
    return peak * BACKGROUND**0.5 * gaussian(distance, width), distance <= max(1.5 * width, 1.5)


def shares(case: Case, seed: int) -> Iterator[tuple[int, float, float]]:
    """Each spot's kind, and the shares of its peak and flux in the middle frame of one field."""
    rng, grid = np.random.default_rng(seed), (_CELLS_ACROSS, _CELLS_ACROSS, _CELL, _CELL)
    kinds = rng.permutation(_CELLS_ACROSS**2) % len(KINDS)
    spots, apertures = map(np.array, zip(*(draw_spot(kind, rng) for kind in kinds), strict=True))
    field = spots.reshape(grid).swapaxes(1, 2).reshape(_CELLS_ACROSS * _CELL, -1)
    noisy = rng.poisson(BACKGROUND + case.brightness[:, None, None] * field).astype(np.float32)
    frame = rrc_gpu.denoise(noisy, **case.options)[len(noisy) // 2]
    cells = frame.reshape(_CELLS_ACROSS, _CELL, -1, _CELL).swapaxes(1, 2).reshape(spots.shape)
    for kind, spot, inside, cell in zip(kinds, spots, apertures, cells - BACKGROUND, strict=True):
        yield kind, cell.flat[spot.argmax()] / spot.max(), cell[inside].sum() / spot[inside].sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=8, help="each has 15 spots of each kind")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", ".*hot or dead pixels")  # the one-pixel spots
    columns, errors = [], []
    for case in CASES.values():
        fields = (shares(case, seed) for seed in range(arguments.fields))
        found = np.array([spot for field in fields for spot in field])
        by_kind = [100 * found[found[:, 0] == kind, 1:] for kind in range(len(KINDS))]
        columns.append(["{:z.0f} / {:z.0f}".format(*each.mean(0)) for each in by_kind])
        errors += [each.std(0).max() / len(each) ** 0.5 for each in by_kind]
    rows = zip(KINDS, *columns, strict=True)
    print_table(["Width", "Peak", *CASES], ([w, f"{peak}σ", *cells] for (w, peak), *cells in rows))
    print(f"{len(by_kind[0])} spots of each kind; largest standard error {max(errors):.1f} points")


if __name__ == "__main__":
    main()
