"""Noise of a known spectrum, beside the `bm3d` package told the same.

python -m bench.spectra DATA

The pictures are the first four of Set12, and σ is 20. Noise is cut from a larger field, so that it
does not wrap around.
"""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np

import rrc_gpu
from rrc_gpu.analysis.metrics import psnr

from .common import data_parser, load_set, print_table, timed

SIGMA = 20


def _of_kernel(kernel: np.ndarray, side: int) -> np.ndarray:
    return np.abs(np.fft.fft2(kernel, (side, side))) ** 2


def _radius(side: int) -> np.ndarray:
    return np.hypot(*np.meshgrid(*[np.fft.fftfreq(side)] * 2))


_Y, _X = np.mgrid[-30:31, -30:31]
SPECTRA: dict[str, Callable[[int], np.ndarray]] = {
    "Streaks along rows": partial(_of_kernel, np.ones((1, 11))),
    "Streaks along columns": partial(_of_kernel, np.hanning(25)[:, None]),
    "Diagonal streaks": partial(_of_kernel, np.eye(11)[::-1]),
    "Diagonal waves": partial(_of_kernel, np.cos(_X + _Y) * np.exp(-(_X**2 + _Y**2) / 200)),
    "Pink": lambda side: 1 / (_radius(side) + 0.01),
    "A ring": lambda side: np.exp(-(((_radius(side) - 0.15) / 0.04) ** 2)),
    "Nearly white": lambda side: 1.5 - _radius(side),
}


def power(name: str, side: int, sigma: float = SIGMA) -> np.ndarray:
    shape = SPECTRA[name](side)
    return shape * (sigma**2 / shape.mean())


def noise(name: str, side: int, seed: int, sigma: float = SIGMA) -> np.ndarray:
    white = np.fft.fft2(np.random.default_rng(seed).standard_normal((2 * side, 2 * side)))
    return np.fft.ifft2(white * np.sqrt(power(name, 2 * side, sigma))).real[:side, :side]


def _bm3d(noisy: np.ndarray, density: np.ndarray) -> np.ndarray:
    vars(np).setdefault("trapz", np.trapezoid)  # the package still calls it by its old name
    import bm3d

    return 255 * bm3d.bm3d(noisy / 255, density * density.size / 255**2)


def _ours(preset: str, noisy: np.ndarray, density: np.ndarray) -> np.ndarray:
    model = rrc_gpu.NoiseModel.from_spectrum(density)
    return rrc_gpu.denoise(noisy, noise=model, preset=preset)  # type: ignore[call-overload]


def main() -> None:
    pictures = list(load_set(data_parser(__doc__).parse_args().data, "set12").values())[:4]
    warnings.simplefilter("ignore")
    methods: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
        "Measured": lambda noisy, _: rrc_gpu.denoise(noisy),
        **({"`bm3d`": _bm3d} if find_spec("bm3d") else {}),
        **{f"`{preset}`": partial(_ours, preset) for preset in ("draft", "balanced")},
    }
    seconds = dict.fromkeys(methods, 0.0)

    def score(name: str, method: str) -> str:
        figures = []
        for seed, clean in enumerate(pictures):
            given = clean + noise(name, len(clean), seed), power(name, len(clean))
            result, taken = timed(partial(methods[method], *given))
            seconds[method] += taken
            figures.append(psnr(clean, result))
        return f"{np.mean(figures):.2f}"

    rows = [[name, *(score(name, method) for method in methods)] for name in SPECTRA]
    times = (f"{taken / seconds['`balanced`']:.1f}" for taken in seconds.values())
    print_table(["Noise", *methods], [*rows, ["Time, over `balanced`", *times]])


if __name__ == "__main__":
    main()
