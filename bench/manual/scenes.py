"""The guides' simulated recordings. Each function gives the truth, then the noisy version."""

import numpy as np
import skimage.data
from scipy import ndimage, signal

Pair = tuple[np.ndarray, np.ndarray]

_GAMMA = 2.2
_READ_NOISE = 1.5  # electrons
VOLUME = (24, 256, 256)
_OFFSET, _GAIN = 100, 2  # the microscope camera's counts in the dark, and per electron
_HOT_PIXELS = 12
FRAMES, FRAME_HEIGHT, FRAME_WIDTH = 50, 270, 480


def photograph() -> Pair:
    return _through_camera(skimage.data.coffee(), 150, np.random.default_rng(0))


def film() -> Pair:
    """An unsteady pan and a slow zoom over a still photograph."""
    rng, scene = np.random.default_rng(0), skimage.data.rocket()
    pairs = []
    for time in range(FRAMES):
        scale = 1 - 0.002 * time
        corner = np.array([135, 20 + 2.5 * time]) + rng.normal(0, 0.7, 2)
        planes = [
            ndimage.affine_transform(plane, scale * np.eye(2), corner, (FRAME_HEIGHT, FRAME_WIDTH))
            for plane in np.moveaxis(scene, -1, 0)
        ]
        pairs.append(_through_camera(np.dstack(planes), 150, rng))
    truth, noisy = zip(*pairs, strict=True)
    return np.stack(truth), np.stack(noisy)


def microscope_stack() -> Pair:
    """Fluorescent nuclei, filaments and spots, as a 16-bit camera with hot pixels sees them."""
    rng = np.random.default_rng(0)
    dye = 14 * _nuclei(rng) + 260 * _filaments(rng) + 700 * _spots(rng)
    photons = 4 + ndimage.gaussian_filter(dye, (1.5, 1.2, 1.2))
    electrons = rng.poisson(photons) + rng.normal(0, _READ_NOISE, VOLUME)
    rows, columns = rng.integers(0, VOLUME[1:], (_HOT_PIXELS, 2)).T
    electrons[:, rows, columns] += rng.uniform(60, 200, _HOT_PIXELS)
    truth, noisy = (np.rint(_OFFSET + _GAIN * e).astype(np.uint16) for e in (photons, electrons))
    return truth, noisy


def two_stains(kernels: list[np.ndarray]) -> Pair:
    """Nuclei and filaments through a wide-field microscope, as (Z, C, Y, X)."""
    rng = np.random.default_rng(1)
    dyes = 900 * _nuclei(rng), 40_000 * _filaments(rng)
    truth = np.stack([20 + ndimage.gaussian_filter(dye, 0.6)[:, :192, :192] for dye in dyes])
    blurred = [
        signal.fftconvolve(np.pad(dye, [(n // 2,) * 2 for n in k.shape], "symmetric"), k, "valid")
        for dye, k in zip(truth, kernels, strict=True)
    ]
    electrons = rng.poisson(blurred) + rng.normal(0, _READ_NOISE, truth.shape)
    sharp, seen = (np.rint(_OFFSET + _GAIN * e).astype(np.uint16) for e in (truth, electrons))
    return sharp.swapaxes(0, 1), seen.swapaxes(0, 1)


def _through_camera(scene: np.ndarray, white: float, rng: np.random.Generator) -> Pair:
    """A Bayer sensor that collects `white` electrons at full brightness."""
    light = white * (scene / 255) ** _GAMMA
    noise = rng.poisson(light) + rng.normal(0, _READ_NOISE, light.shape) - light
    # Only the noise is demosaiced, since the photograph has been through that once already.
    sites = np.zeros(light.shape)
    sites[::2, ::2, 0] = sites[::2, 1::2, 1] = sites[1::2, ::2, 1] = sites[1::2, 1::2, 2] = 1
    bilinear = np.outer([1, 2, 1], [1, 2, 1])[..., None] / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])[..., None] / 4
    spread = ndimage.convolve(noise * sites, bilinear, mode="mirror")
    spread[..., 1] = ndimage.convolve(noise * sites, cross, mode="mirror")[..., 1]
    noisy = 255 * ((light + spread) / white).clip(0, 1) ** (1 / _GAMMA)
    return scene, np.rint(noisy).astype(np.uint8)


def _nuclei(rng: np.random.Generator) -> np.ndarray:
    z, y, x = np.indices(VOLUME)
    inside = np.zeros(VOLUME, bool)
    for row, column in (70, 66), (96, 190), (192, 112):
        height, width = rng.uniform(26, 42, 2)
        inside |= ((z - 12) / 9) ** 2 + ((y - row) / height) ** 2 + ((x - column) / width) ** 2 < 1
    chromatin = ndimage.gaussian_filter(rng.standard_normal(VOLUME), 2)
    return inside * np.exp(0.45 * chromatin / chromatin.std())


def _filaments(rng: np.random.Generator) -> np.ndarray:
    """Gently curved lines that lie nearly in the plane of the slices."""
    paths = []
    for _ in range(60):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.015, 800))
        steps = np.c_[np.full(800, rng.normal(0, 0.03)), np.sin(heading), np.cos(heading)] / 4
        paths.append(rng.uniform(0, VOLUME) + np.cumsum(steps, axis=0))
    return _on_grid(np.concatenate(paths)) / 16


def _spots(rng: np.random.Generator) -> np.ndarray:
    return _on_grid(rng.uniform(0, VOLUME, (150, 3)), rng.uniform(0.15, 1.5, 150))


def _on_grid(points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return np.histogramdd(points, [np.arange(side + 1) for side in VOLUME], weights=weights)[0]
