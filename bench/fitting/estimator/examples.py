"""Surveys of simulated pictures, each with the verdict that the networks should reach."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft

from rrc_gpu.backends.reference import HOST
from rrc_gpu.backends.values import mix
from rrc_gpu.noise.blank import blank_pixels
from rrc_gpu.noise.intensity import BINS
from rrc_gpu.noise.levels import where_loud
from rrc_gpu.noise.mosaic import even_out
from rrc_gpu.noise.network import KNOTS
from rrc_gpu.noise.sample import normalised
from rrc_gpu.noise.survey import Survey, survey
from rrc_gpu.planes.colour import OPPONENT

from . import everyday, fields, noises
from .chance import Random, between, blurred, smooth_field
from .hard_cases import HARD_CASES
from .noises import Noisy
from .scenes import Scenes
from .storage import resample, store

Examples = dict[str, np.ndarray]
FAMILIES = {"varied": 200_000, "unreduced": 28_000, "changing": 7_000}
"""How many pictures of each. All but the first are functions in `everyday`."""
_SHARES = (0.31, 0.2, 0.2, 0.29)  # of everyday pictures, fields, hard cases and the mixture
_CELLS = 20
_FAINTEST = -4.5  # log power against the survey's reference; below it noise counts as none

_scenes = cache(Scenes)


class Split(NamedTuple):
    fitted: Examples
    held_out: Examples


def make_examples(
    data: Path, seed: int, held_out: bool, family: str, numbers: range
) -> tuple[Examples, Examples]:
    """Those for `judge`, one per plane, and those for `map_levels`."""
    planes, maps = [], []
    for number in numbers:
        random = np.random.default_rng([seed, held_out, number])
        noisy, mosaic = _simulated(random, _scenes(data, seed, held_out), family)
        if (sample := normalised([noisy.seen.astype(np.float32)])) is None:
            continue
        values, step = sample.values, sample.step
        values[:, blank_pixels(HOST, values.swapaxes(0, 1))] = np.nan
        if mosaic:
            even_out(values)
        if (found := survey(values, step)) is None:
            continue
        noisy.noise = noisy.noise / np.float32(sample.unit)
        planes.append(_plane_examples(found, noisy))
        if noisy.level is None:
            continue
        level = _in_cells(found, noisy.level / sample.unit)
        if min(level.shape) >= 12:
            maps.append(_map_example(random, found, level))
        # The estimator judges such a picture again, under a map that is never exact.
        level *= np.exp(between(random, 0.03, 0.25) * smooth_field(random, level.shape, 6))
        level = where_loud(level / np.sqrt(np.mean(level**2)))
        if random.random() < 0.6 and (evened := survey(values, step, level)):
            planes.append(_plane_examples(evened, noisy, evened.lattice.read(level, 1)))
    return joined(planes), joined(maps)


def _simulated(random: Random, scenes: Scenes, family: str) -> tuple[Noisy, bool]:
    """A noisy picture, and whether it is a mosaic."""
    source = random.choice(len(_SHARES), p=_SHARES) if family == "varied" else 0
    odds = (0.1, 0.72, 0.18) if source else (0.06, 0.64, 0.3)
    side = between(random, *[(16, 96), (96, 180), (180, 320)][random.choice(3, p=odds)])
    aspect = between(random, 0.8, 1.25)
    shape = (round(side * aspect / 4) * 4, round(side / aspect / 4) * 4)
    if family != "varied":
        return getattr(everyday, family)(random, scenes, shape), False
    special = (everyday.simulate, fields.simulate, HARD_CASES[random.integers(len(HARD_CASES))])
    if source < len(special):
        return special[source](random, scenes, shape), False
    channels = 3 if random.random() < 0.36 else 1
    mosaic = channels == 1 and random.random() < 0.09
    clean = scenes.draw(random, shape, 3 if mosaic else channels)
    return _mixture(random, _through_a_mosaic(random, clean) if mosaic else clean), mosaic


def _mixture(random: Random, clean: np.ndarray) -> Noisy:
    """Any noise on any scene."""
    is_colour = len(clean) == 3
    plain = (noises.none, noises.white, noises.by_intensity, noises.grain)
    kinds = (*plain, noises.developed, noises.camera)
    odds = (0.14, 0.2, 0.14, 0.12, 0.18, 0.22) if is_colour else (0.2, 0.22, 0.2, 0.2, 0.1, 0.08)
    stored = random.random() < (0.7 if is_colour else 0.6)
    if stored and random.random() < 0.12:  # blown highlights, or crushed shadows
        clean = clean * random.uniform(1, 1.4) - random.uniform(0, 0.12)
    if stored and random.random() < 0.5:
        clean = np.rint(clean * 255) / 255
    noisy = kinds[random.choice(len(kinds), p=odds)](random, clean)
    if noisy.noise.any() and random.random() < (0.05 if noisy.processed else 0.2):
        noises.vary(random, noisy)
    if random.random() < 0.09:
        resample(random, noisy)
    if stored:
        store(random, noisy, 0.45 if is_colour else 0.27)
    if random.random() < 0.08:
        noisy.seen = 1 - noisy.seen
    return noisy


def _through_a_mosaic(random: Random, colour: np.ndarray) -> np.ndarray:
    rows, columns = np.indices(colour.shape[1:])
    colour[::2] *= random.uniform(0.35, 1, (2, 1, 1))
    return colour[rows % 2 + columns % 2, rows, columns][None]


def joined(parts: list[Examples]) -> Examples:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts or [{}])[0]}


def _plane_examples(found: Survey, noisy: Noisy, evened: np.ndarray | None = None) -> Examples:
    """`evened` is what each block of the survey was divided by."""
    noise, leak = noisy.noise.astype(np.float32), np.zeros(2)
    even = noise if noisy.even is None else noisy.even.astype(np.float32)
    if len(noise) == 3:
        noise, even = mix(np, OPPONENT, noise), mix(np, OPPONENT, even)
        if not noisy.white and noise.any():
            leak = _leak(even)
            for planes in (noise, even):
                planes[0] -= np.einsum("c,chw->hw", leak, planes[1:])
    kept = found.bin_of >= 0
    bins, sizes = found.bin_of[kept], np.bincount(found.bin_of[kept], minlength=BINS)
    power = found.lattice.cut(np.square(noise)[:, None]).mean(axis=2)
    power = (power if evened is None else power / evened**2)[:, kept]
    uniform = noisy.uniform and (noisy.level is None or evened is not None)
    # A bin is stated at its median intensity, so its brightest and darkest blocks are left out.
    means = found.lattice.cut(noisy.seen.mean(axis=0, dtype="f4")[None, None]).mean(axis=2)[0, kept]
    rank = (means.argsort().argsort() + 0.5 - (np.cumsum(sizes) - sizes)[bins]) / sizes[bins]
    weights = 1e-9 + (noisy.uniform | (np.abs(rank - 0.5) < 0.35))
    total = np.bincount(bins, weights, BINS)
    by_bin = np.log([np.bincount(bins, plane * weights, BINS) / total + 1e-30 for plane in power])
    by_bin = np.clip(by_bin - found.reference[:, None], _FAINTEST, 14)
    variance = np.average(by_bin, axis=1, weights=sizes)
    silent = variance < _FAINTEST + 0.5
    profile = by_bin - variance[:, None]
    shape = np.zeros((len(noise), len(KNOTS), len(KNOTS)))
    if not noisy.white and noise.any():
        shape = _log_spectrum(even)
    spread = 0.0
    if noisy.level is not None and evened is None:
        spread = np.log(np.maximum(noisy.level, 0.1 * noisy.level.max() + 1e-12)).std()
    each = np.ones(len(noise))
    examples = {
        "summary": found.summary,
        "bins": found.bins,
        "variance": variance,
        "uneven": np.clip((spread - 0.14) / 0.12, 0, 1) * each,
        "separate": noisy.separate * each,
        "silent": silent,
        "white": noisy.white * each,
        "uniform": (uniform | (np.ptp(profile, axis=1) < 0.2)) * each,
        "processed": noisy.processed * each,
        "speckle": noisy.speckle * each,
        "leak": leak * each[:, None],
        "spectrum": np.maximum(variance[:, None, None] + shape, _FAINTEST - 1),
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


def _in_cells(found: Survey, level: np.ndarray) -> np.ndarray:
    image = Image.fromarray(np.square(level, dtype=np.float32))
    power = np.asarray(image.resize(found.cells.shape[1::-1], Image.Resampling.BOX))
    return np.sqrt(np.maximum(power, 0.002 * power.max()) + 1e-20)


def _map_example(random: Random, found: Survey, level: np.ndarray) -> Examples:
    rows, columns = level.shape
    target = (2 * np.log(level) - found.cell_reference).clip(-12, 12)
    both = np.dstack([found.cells, target])
    both = np.pad(both, ((0, max(_CELLS - rows, 0)), (0, max(_CELLS - columns, 0)), (0, 0)))
    top, left = (random.integers(side - _CELLS + 1) for side in both.shape[:2])
    both = both[None, top : top + _CELLS, left : left + _CELLS].astype(np.float16)
    return {"cells": both[..., :-1], "level": both[..., -1]}
