"""Surveys of simulated pictures, each with the verdict that the networks should reach."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import fft

from rrc_gpu.backends.values import mix
from rrc_gpu.noise.blank import blank_pixels
from rrc_gpu.noise.mosaic import even_out
from rrc_gpu.noise.network import KNOTS
from rrc_gpu.noise.survey import BINS, Survey, survey
from rrc_gpu.planes.colour import OPPONENT

from .hard_cases import HARD_CASES
from .noises import Noisy, simulate
from .scenes import Random, Scenes, between, blurred

Examples = dict[str, np.ndarray]
_CELLS = 20
_FAINTEST = -5.0  # log power against the survey's reference; below it noise counts as none

_scenes = cache(Scenes)


def make_examples(
    data: Path, seed: int, numbers: range, hard: bool = False
) -> tuple[Examples, Examples]:
    """Those for `judge`, one per plane, and those for `map_levels`."""
    planes, maps = [], []
    for number in numbers:
        random = np.random.default_rng([seed, number])
        side = between(
            random, *[(16, 96), (96, 200), (200, 330)][random.choice(3, p=(0.1, 0.7, 0.2))]
        )
        aspect = between(random, 0.8, 1.25)
        shape = (round(side * aspect / 4) * 4, round(side / aspect / 4) * 4)
        scenes, mosaic = _scenes(data, seed), False
        if hard:
            noisy = HARD_CASES[number % len(HARD_CASES)](random, scenes, shape)
        else:
            channels = 3 if random.random() < 0.36 else 1
            mosaic = channels == 1 and random.random() < 0.04
            clean = scenes.draw(random, shape, 3 if mosaic else channels)
            noisy = simulate(random, _through_a_mosaic(random, clean) if mosaic else clean)
        seen = noisy.seen.astype(np.float32)
        seen = np.where(blank_pixels(np, seen), np.float32(np.nan), seen)
        if mosaic:
            even_out(seen)
        if found := survey(seen[:, None], noisy.step):
            planes.append(_plane_examples(found, noisy))
            if min(found.cells.shape[:2]) >= 12 and noisy.level is not None:
                maps.append(_map_example(random, found, noisy.level))
    return joined(planes), joined(maps)


def _through_a_mosaic(random: Random, colour: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(colour.shape[1:])
    colour[::2] *= random.uniform(0.35, 1, (2, 1, 1))
    return colour[rows % 2 + columns % 2, rows, columns][None]


def joined(parts: list[Examples]) -> Examples:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]}


def _plane_examples(found: Survey, noisy: Noisy) -> Examples:
    noise, leak = noisy.noise.astype(np.float32), np.zeros(2)
    if len(noise) == 3:
        noise = mix(np, OPPONENT, noise)
        if not noisy.white and noise.any():
            leak = _leak(noise)
            noise[0] -= np.einsum("c,chw->hw", leak, noise[1:])
    kept = found.bin_of >= 0
    bins = found.bin_of[kept]
    power = found.lattice.cut(np.square(noise)[:, None]).mean(axis=2)[:, kept]
    sizes = np.bincount(bins, minlength=BINS)
    by_bin = np.log([np.bincount(bins, plane, BINS) / sizes + 1e-20 for plane in power])
    by_bin = np.maximum(by_bin - found.reference[:, None], _FAINTEST)
    variance = np.average(by_bin, axis=1, weights=sizes)
    silent = variance < _FAINTEST + 0.5
    profile = by_bin - variance[:, None]
    uniform = noisy.uniform and noisy.level is None
    shape = np.zeros((len(noise), len(KNOTS), len(KNOTS)))
    if not noisy.white and noise.any():
        shape = _log_spectrum(noise)
    spread = 0.0
    if noisy.level is not None:
        spread = np.log(np.maximum(noisy.level, 0.1 * noisy.level.max() + 1e-12)).std()
    each = np.ones(len(noise))
    examples = {
        "summary": found.summary,
        "bins": found.bins,
        "variance": variance,
        "spread": spread * each,
        "silent": silent,
        "white": noisy.white * each,
        "uniform": (uniform | (np.ptp(profile, axis=1) < 0.2)) * each,
        "processed": noisy.processed * each,
        "leak": leak * each[:, None],
        "spectrum": np.maximum(variance[:, None, None] + shape * ~silent[:, None, None], _FAINTEST),
        "profile": profile * (not uniform),
        "first": np.arange(len(noise)) == 0,
    }
    return {name: np.asarray(values, np.float16) for name, values in examples.items()}


def _leak(noise: np.ndarray) -> np.ndarray:
    low = blurred(noise, 1).reshape(3, -1).astype(float)
    products = np.einsum("an,bn->ab", low, low)
    ridge = 0.01 * products.trace() * np.eye(2)
    return np.linalg.solve(products[1:, 1:] + ridge, products[0, 1:]).clip(-1, 1)


@lru_cache(maxsize=256)
def _hats(side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A window, the interpolation from the knots to a side's frequencies, and its inverse."""
    frequency = np.abs(fft.fftfreq(side)) * 16
    hats = np.stack([np.interp(frequency, KNOTS, one) for one in np.eye(len(KNOTS))], axis=1)
    return np.hanning(side + 2)[1:-1].astype(np.float32), hats, np.linalg.pinv(hats)


def _log_spectrum(noise: np.ndarray) -> np.ndarray:
    """At the knots, scaled to a mean power of 1."""
    (tall, down, from_down), (wide, across, from_across) = map(_hats, noise.shape[1:])
    centred = (noise - noise.mean(axis=(1, 2), keepdims=True)) * np.sqrt(np.outer(tall, wide))
    power = np.square(np.abs(fft.fft2(centred)))
    logs = from_down @ np.log(power + 1e-4 * power.mean(axis=(1, 2), keepdims=True) + 1e-20)
    logs = logs @ from_across.T
    mean = np.exp(down[::2] @ logs @ across[::2].T).mean(axis=(1, 2), keepdims=True)
    return logs - np.log(mean)


def _map_example(random: Random, found: Survey, level: np.ndarray) -> Examples:
    rows, columns = found.cells.shape[:2]
    image = Image.fromarray(np.square(level, dtype=np.float32))
    power = np.asarray(image.resize((columns, rows), Image.Resampling.BOX))
    target = np.log(np.maximum(power, 0.004 * power.max()) + 1e-20) - found.cell_reference
    both = np.dstack([found.cells, target])
    both = np.pad(both, ((0, max(_CELLS - rows, 0)), (0, max(_CELLS - columns, 0)), (0, 0)))
    top, left = (random.integers(side - _CELLS + 1) for side in both.shape[:2])
    both = both[None, top : top + _CELLS, left : left + _CELLS].astype(np.float16)
    return {"cells": both[..., :-1], "level": both[..., -1]}
