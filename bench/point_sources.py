"""What denoising leaves of faint point sources: their flux, their places, and how many are found.

Gaussian sources lie at random sub-pixel places on an even ground. The SNR is that of a matched
filter. Flux is summed within two standard deviations of the true centre, and the centroid is taken
there too. A source is found if a peak lies in that aperture and is higher than all but ten in a
megapixel of empty sky, treated alike. The blur is the matched one, which finds most.
"""

import argparse
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import rrc_gpu
from rrc_gpu.api.annotations import TunedPreset

from .common import print_table

SNRS = (4, 5, 6, 8, 15)
GROUND = {"White": 0.0, "Shot": 20.0}  # photons
_CELL, _CELLS_ACROSS, _JITTER = 32, 15, 3
_FALSE_PER_PIXEL = 1e-5
Method = Callable[[np.ndarray, str], np.ndarray]


class Field(NamedTuple):
    """Arrays have a row for each source's cell."""

    snrs: np.ndarray
    light: np.ndarray
    offsets: np.ndarray
    """(sources, 2, cell, cell), from the true centre."""


def draw_field(width: float, noise: str, rng: np.random.Generator) -> Field:
    count = _CELLS_ACROSS**2
    snrs = np.resize(SNRS, count)[rng.permutation(count)]
    centres = _CELL / 2 + rng.uniform(-_JITTER, _JITTER, (count, 2, 1, 1))
    offsets = np.indices((_CELL, _CELL)) - centres
    shapes = np.exp(-np.square(offsets).sum(axis=1) / (2 * width**2))
    heights = snrs * (GROUND[noise] or 1) ** 0.5 / np.linalg.norm(shapes, axis=(1, 2))
    return Field(snrs, heights[:, None, None] * shapes, offsets)


def exposed(light: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
    ground = GROUND[noise]
    return (rng.poisson(light + ground) if ground else rng.normal(light)).astype(np.float32)


def _bm3d(noisy: np.ndarray, noise: str) -> np.ndarray:
    """Told the noise, and under shot noise through Anscombe's transform."""
    import bm3d

    if not GROUND[noise]:
        return bm3d.bm3d(noisy / 50, 1 / 50) * 50
    return np.square(bm3d.bm3d(2 * np.sqrt(noisy + 3 / 8) / 50, 1 / 50) * 25) - 1 / 8


def methods(width: float, preset: TunedPreset) -> dict[str, Method]:
    return {
        "Input": lambda noisy, _: noisy,
        "Blur": lambda noisy, _: ndimage.gaussian_filter(noisy, width, mode="wrap"),
        **({"`bm3d`": _bm3d} if find_spec("bm3d") else {}),
        "rrc-gpu": lambda noisy, _: rrc_gpu.denoise(noisy, preset=preset),
    }


def _peaks(picture: np.ndarray) -> np.ndarray:
    return np.where(picture == ndimage.maximum_filter(picture, 5), picture, -np.inf)


def _cells(picture: np.ndarray) -> np.ndarray:
    grid = picture.reshape(_CELLS_ACROSS, _CELL, -1, _CELL)
    return grid.swapaxes(1, 2).reshape(-1, _CELL, _CELL)


def measures(method: Method, width: float, noise: str, fields: int) -> Iterator[np.ndarray]:
    """For each field, rows of a source's SNR, share of flux, squared error, and whether found."""
    rng, side = np.random.default_rng(0), _CELL * _CELLS_ACROSS
    skies = [method(exposed(np.zeros((side, side)), noise, rng), noise) for _ in range(fields)]
    false = np.sort([_peaks(sky)[4:-4, 4:-4] for sky in skies], axis=None)
    least = false[-1 - round(_FALSE_PER_PIXEL * false.size)]
    for _ in range(fields):
        snrs, light, offsets = draw_field(width, noise, rng)
        grid = light.reshape(_CELLS_ACROSS, -1, _CELL, _CELL).swapaxes(1, 2)
        result = method(exposed(grid.reshape(side, side), noise, rng), noise)
        inside = np.square(offsets).sum(axis=1) <= (2 * width) ** 2
        seen, true = (_cells(result) - GROUND[noise]) * inside, light * inside
        flux = true.sum(axis=(1, 2))
        moved = (seen.clip(0)[:, None] * offsets).sum(axis=(2, 3))
        moved /= seen.clip(0).sum(axis=(1, 2))[:, None] + 1e-9
        found = ((_cells(_peaks(result)) > least) & inside).any(axis=(1, 2))
        yield np.c_[snrs, seen.sum(axis=(1, 2)) / flux, np.square(moved).sum(axis=1), found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fields", type=int, default=3, help="each has 45 sources of each SNR")
    parser.add_argument("--width", type=float, default=1.5, help="a source's σ in pixels")
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    compared, rows = methods(arguments.width, arguments.preset), []
    for noise in GROUND:
        results = [
            np.vstack(list(measures(method, arguments.width, noise, arguments.fields)))
            for method in compared.values()
        ]
        for snr in SNRS:
            means = (each[each[:, 0] == snr, 1:].mean(axis=0) for each in results)
            cells = (f"{100 * f:.0f} / {e**0.5:.2f} / {100 * n:.0f}" for f, e, n in means)
            rows.append([noise, snr, *cells])
    print("Flux kept in per cent / centroid error in pixels / sources found in per cent\n")
    print_table(["Noise", "SNR", *compared], rows)


if __name__ == "__main__":
    main()
