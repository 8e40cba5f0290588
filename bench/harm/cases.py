"""Count how often blind denoising harms seeded mixtures of picture, text, drawing and noise.

The cases share no code with the simulator that the noise estimator is fitted on.
"""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import rrc_gpu
from bench.common import data_parser, load_set, print_table
from bench.harm.noises import NOISES, jpeg
from bench.harm.scenes import SETS, pick, scene
from rrc_gpu.api.annotations import TunedPreset
from rrc_gpu.presets.recipe import PRESET_NAMES

CLEAN = "none"
CLEAN_FLOOR_DB = 42
# A dtype, and the gain and offset that take the 0–255 scale to its units.
STORAGES = (
    *[("uint8", 1, 0)] * 5,
    ("uint16", 257, 0),
    ("uint16", 16, 400),
    ("float32", 1 / 255, 0),
    ("float32", 1, 0),
    ("float32", 8, -1000),
    ("float64", 1e-6, 0),
    ("float64", 0.1, 273),
)


@dataclass(frozen=True)
class Outcome:
    number: int
    noise: str
    description: str
    before: float
    after: float
    strip: np.ndarray

    @property
    def gain(self) -> float:
        return self.after - self.before


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    """At most 100 dB. An image that is not finite scores minus infinity."""
    error = np.mean((image - truth) ** 2)
    return float(10 * np.log10(255**2 / (error + 255**2 * 1e-10))) if error < np.inf else -np.inf


def run_case(data: Path, preset: TunedPreset, number: int) -> Outcome:
    rng = np.random.default_rng(number)
    truth, content = scene(rng, data)
    colour = rng.random() < 0.4
    if not colour:
        truth = truth @ np.array([[0.299], [0.587], [0.114]])
    noise = CLEAN if rng.random() < 0.2 else pick(rng, list(NOISES))
    sigma = 0 if noise == CLEAN else 1.5 * (40 / 1.5) ** rng.random()
    truth, noisy = (truth, truth) if noise == CLEAN else NOISES[noise](rng, truth, sigma)

    if noise == CLEAN and rng.random() < 0.5:
        noisy, content = jpeg(rng, truth, 0)[1], f"{content}, as a JPEG"

    dtype, gain, offset = pick(rng, STORAGES)
    stored = noisy * gain + offset
    if np.issubdtype(dtype, np.integer):
        stored = np.rint(stored).clip(0, np.iinfo(dtype).max)
    stored = stored.astype(dtype)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        restored = rrc_gpu.denoise(
            stored if colour else stored[..., 0],
            channel_axis=-1 if colour else None,
            preset=preset,
            workers=1,
        )

    given, result = ((np.atleast_3d(x).astype(float) - offset) / gain for x in (stored, restored))
    if noise == CLEAN:
        truth = given
    strip = np.rint(np.hstack([truth, given, result])).clip(0, 255).astype(np.uint8).squeeze()
    description = (
        f"{content}; {'colour' if colour else 'grey'} {truth.shape[1]}×{truth.shape[0]}; "
        f"{dtype} ×{gain:.3g}{offset:+}" + (f"; {noise}, σ {sigma:.1f}" if sigma else "")
    )
    return Outcome(number, noise, description, psnr(given, truth), psnr(result, truth), strip)


def report_noisy(ranked: list[Outcome]) -> None:
    for loss in (0.5, 3):
        harmed = sum(case.gain <= -loss for case in ranked)
        print(f"{harmed} of {len(ranked)} results are {loss} dB further from the truth.")
    print()
    gains = {noise: [case.gain for case in ranked if case.noise == noise] for noise in NOISES}
    print_table(
        ["Noise", "Cases", "Mean gain, dB", "Lowest"],
        (
            [noise, len(g), f"{np.mean(g):+.2f}", f"{min(g):+.2f}"]
            for noise, g in gains.items()
            if g
        ),
    )
    print_table(
        ["Case", "Input, dB", "Gain", "Description"],
        ([c.number, f"{c.before:.2f}", f"{c.gain:+.2f}", c.description] for c in ranked[:10]),
    )


def report_clean(ranked: list[Outcome]) -> None:
    harmed = sum(case.after < CLEAN_FLOOR_DB for case in ranked)
    print(
        f"{harmed} of {len(ranked)} clean inputs end under {CLEAN_FLOOR_DB} dB from themselves. "
        f"The lowest is {ranked[0].after:.2f} dB.\n"
    )
    print_table(
        ["Case", "From the input, dB", "Description"],
        ([case.number, f"{case.after:.2f}", case.description] for case in ranked[:10]),
    )


def main() -> None:
    parser = data_parser(__doc__)
    parser.add_argument("--count", type=int, default=500, help="how many cases to run")
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    parser.add_argument("--preset", choices=PRESET_NAMES, default="balanced")
    parser.add_argument("--save", type=Path, help="a folder for the worst: truth, input, result")
    arguments = parser.parse_args()
    if arguments.count < 1 or arguments.first < 0:
        parser.error("--count must be at least 1, and --first at least 0")
    for name in SETS:
        load_set(arguments.data, name)  # A missing set stops here, in one line.
    if arguments.save:
        arguments.save.mkdir(parents=True, exist_ok=True)

    # Spawned processes read these when they import NumPy.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    numbers = range(arguments.first, arguments.first + arguments.count)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        outcomes = list(pool.map(partial(run_case, arguments.data, arguments.preset), numbers))

    noisy = sorted((c for c in outcomes if c.noise != CLEAN), key=lambda c: c.gain)
    clean = sorted((c for c in outcomes if c.noise == CLEAN), key=lambda c: c.after)
    if noisy:
        report_noisy(noisy)
    if clean:
        report_clean(clean)
    if arguments.save:
        for case in noisy[:10] + clean[:10]:
            Image.fromarray(case.strip).save(arguments.save / f"{case.number}.png")
