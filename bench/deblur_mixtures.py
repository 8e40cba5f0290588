"""Deblurring on seeded mixtures of what real data holds, beside Richardson–Lucy at its best.

Each has a scene, a blur, a noise, and any of a constant surround, saturation, hot pixels and holes.
In a third the PSF is given 20 % too wide or too narrow. Errors are taken over the sound pixels, and
under saturation up to its level. Richardson–Lucy gets mirrored borders, faulty pixels filled from
their nearest neighbours, and the best of 3, 8, 20 and 50 rounds.
"""

import argparse
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import skimage.data
from scipy import ndimage
from scipy.signal import fftconvolve

from rrc_gpu import deblur
from rrc_gpu.api.annotations import TunedPreset

from .blurs import LUCY_ROUNDS, Case, gaussian, lucy, mirrored
from .common import print_table

SCENES = ("photograph", "cells", "sparse cells", "stars", "nebula")
FAULTS = ("surround", "saturation", "outliers", "holes")
_PHOTOGRAPHS = ("camera", "coins", "moon", "text", "brick", "cell")


class Mixture(NamedTuple):
    scene: str
    words: str
    clean: np.ndarray
    seen: np.ndarray
    widths: tuple[float, ...]
    """Of the Gaussian PSF that is given."""
    is_right: bool
    is_sound: np.ndarray
    ceiling: float


def _cells(shape: tuple[int, ...], count: int, rng: np.random.Generator) -> np.ndarray:
    grid, scene = np.indices(shape), np.zeros(shape)
    for _ in range(count):
        offsets = (
            (g - rng.uniform(0, n)) / rng.uniform(2, 10) for g, n in zip(grid, shape, strict=True)
        )
        scene[sum(map(np.square, offsets)) < 1] = rng.uniform(0.2, 1)
    return ndimage.gaussian_filter(scene, 0.5)


def _scene(kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """From 0 to about 1, which stars go far beyond."""
    if kind == "photograph":
        whole = getattr(skimage.data, rng.choice(_PHOTOGRAPHS))() / 255
        top, left = (rng.integers(side - 170) for side in whole.shape)
        slices = [whole[top + z :, left:][: shape[-2], : shape[-1]] for z in range(shape[0])[:40]]
        return np.stack(slices) if len(shape) == 3 else slices[0]
    if kind.endswith("cells"):
        return _cells(shape, 6 if kind == "sparse cells" else 70, rng)
    stars = np.zeros(shape)
    stars[tuple(rng.integers(0, shape, (25, len(shape))).T)] = 3 * 10 ** rng.uniform(0, 2.5, 25)
    glow = ndimage.gaussian_filter(_cells(shape, 40, rng), 1) * (kind == "nebula")
    return ndimage.gaussian_filter(stars, 0.5) + glow


def mixture(seed: int) -> Mixture:
    rng = np.random.default_rng(seed)
    kind, is_volume = SCENES[seed % len(SCENES)], rng.random() < 0.3
    shape = (20, 48, 48) if is_volume else (128, 128)
    widths = np.r_[rng.uniform(1, 2, int(is_volume)), [rng.uniform(0.9, 2.2 - is_volume * 0.6)] * 2]
    peak = 10 ** rng.uniform(1.7, 4)
    clean = peak * (_scene(kind, shape, rng) + 10 ** rng.uniform(-2, 0))
    kernel = gaussian(*widths)
    wide = np.pad(clean, [(n // 2, n // 2) for n in kernel.shape], "symmetric")
    soft, is_shot = fftconvolve(wide, kernel / kernel.sum(), "valid").clip(0), rng.random() < 0.5
    seen = (rng.poisson(soft) if is_shot else rng.normal(soft, peak**0.5 / 2)).astype(np.float32)
    faults = [fault for fault in FAULTS if rng.random() < 0.35]
    is_sound, ceiling = np.ones(shape, bool), np.inf
    if "saturation" in faults:
        ceiling = float(np.quantile(seen, rng.uniform(0.9, 0.998)))
        seen = np.minimum(seen, np.float32(ceiling))
    if "outliers" in faults:
        hot = rng.random(shape) < 10 ** rng.uniform(-3.5, -2.3)
        heights = peak * 10 ** rng.uniform(-0.3, 1.3, hot.sum())
        seen[hot], is_sound[hot] = np.minimum(seen[hot] + heights, ceiling), False
    if "holes" in faults:
        holes = rng.random(shape) < rng.choice([0.002, 0.05, 0.3])
        holes[..., 20:26, 30:38] = True
        seen[holes], is_sound[holes] = np.nan, False
    if "surround" in faults:
        rows, columns = np.indices(shape)[-2:] / shape[-1]
        is_round = rng.random() < 0.5
        outside = (
            np.hypot(rows - 0.5, columns - 0.5) > 0.48 if is_round else columns < 0.1 + rows / 4
        )
        seen[outside], is_sound[outside] = rng.choice([0, -1000]), False
    share = float(rng.choice([1, 1, 1, 1, 0.8, 1.2]))
    noise = f"{'shot' if is_shot else 'white'} noise at {peak:.0f}"
    words = ", ".join([f"{len(shape)}-D", noise, *faults, f"PSF {widths[-1]:.1f} × {share:g}"])
    return Mixture(kind, words, clean, seen, tuple(share * widths), share == 1, is_sound, ceiling)


def leads(case: Mixture, preset: TunedPreset) -> tuple[float, float]:
    """In dB, over the input and over Richardson–Lucy. That is NaN for a wrong PSF."""

    def error(result: np.ndarray) -> float:
        wrong = np.minimum(result, case.ceiling) - np.minimum(case.clean, case.ceiling)
        return 10 * np.log10(np.mean(np.square(wrong[case.is_sound])))

    ours, best = error(deblur(case.seen, case.widths, preset=preset)), np.nan
    if case.is_right:
        nearest = ndimage.distance_transform_edt(~case.is_sound, return_indices=True)[1]
        kernel = gaussian(*case.widths)
        mended = Case(case.clean, case.seen[tuple(nearest)], kernel / kernel.sum())
        best = min(error(mirrored(partial(lucy, rounds), mended)) for rounds in LUCY_ROUNDS)
    return error(case.seen) - ours, best - ours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=3000, help="lower seeds were tuned on")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--preset", default="balanced")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    found = []
    for seed in range(arguments.first, arguments.first + arguments.count):
        case = mixture(seed)
        gain, lead = leads(case, arguments.preset)
        found.append((SCENES.index(case.scene), gain, lead))
        if gain < 0 or lead < 0:
            print(
                f"{seed}: {case.scene}, {case.words}: {gain:+.1f} dB, and {lead:+.1f} on the peer"
            )
    table = np.array(found)
    parts = {name: table[table[:, 0] == n] for n, name in enumerate(SCENES)} | {"all": table}
    header = (
        "Scene",
        "Gain on the input: median, least",
        "Lead on the peer: median",
        "Not behind it",
    )
    print_table(header, (_row(name, *part[:, 1:].T) for name, part in parts.items()))


def _row(name: str, gains: np.ndarray, leads: np.ndarray) -> list[str]:
    leads = leads[np.isfinite(leads)]
    ahead = f"{(leads >= 0).sum()} of {len(leads)}"
    return [name, f"{np.median(gains):+.1f}, {gains.min():+.2f}", f"{np.median(leads):+.1f}", ahead]


if __name__ == "__main__":
    main()
