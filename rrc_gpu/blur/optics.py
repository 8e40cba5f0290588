"""A microscope's PSF from its optics, by scalar diffraction and without aberrations."""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .kernels import Kernel

_FORM = re.compile(r"\s*(widefield|confocal)\s*(?::(.*))?", re.IGNORECASE | re.DOTALL)
_MEANINGS = {
    "na": ("the objective's numerical aperture", 0.01, 1.8),
    "wavelength": ("the emission's, in nm", 150, 2500),
    "index": ("the immersion's refractive index", 1, 2),
    "excitation": ("its wavelength, in nm", 150, 2500),
    "pinhole": ("its diameter, in Airy units", 0, 10),
}
_CONFOCAL_ONLY = ("excitation", "pinhole")
# How far a PSF is followed: across in Airy radii, and along in its full widths.
_REACH = {"widefield": (16.0, 6.0), "confocal": (3.0, 2.5)}
_FOCUSED_REACH = 6.0  # Airy radii
_RAYS, _MOST_REACH = 256, 96


class Optics(NamedTuple):
    kind: str
    values: tuple[tuple[str, tuple[float, ...]], ...]
    """What was named. Each has one value, or one for each channel."""

    def __str__(self) -> str:
        named = (f"{name}={'/'.join(f'{x:g}' for x in each)}" for name, each in self.values)
        return f"{self.kind}:{','.join(named)}".rstrip(":")

    def by_channel(self, stated: dict[str, tuple[float, ...]]) -> list[dict[str, float]]:
        """Completed by what a file has `stated`. There is one, or one for each channel."""
        values = {"pinhole": (1.0,)} | stated | dict(self.values)
        names = [n for n in _MEANINGS if self.kind == "confocal" or n not in _CONFOCAL_ONLY]
        if missing := [f"{name} ({_MEANINGS[name][0]})" for name in names if name not in values]:
            raise ValueError(
                f"psf {self.kind} needs {' and '.join(missing)}, as {self.kind}:NAME=VALUE,..."
            )
        counts = {len(values[name]) for name in names} - {1}
        if len(counts) > 1:
            raise ValueError("psf has unequal numbers of values for the channels")
        return [
            _checked({name: values[name][channel % len(values[name])] for name in names})
            for channel in range(max(counts, default=1))
        ]


def names_optics(text: str) -> bool:
    return bool(_FORM.fullmatch(text))


def parse_optics(text: str) -> Optics:
    match = _FORM.fullmatch(text)
    assert match
    kind, values = match[1].lower(), dict[str, tuple[float, ...]]()
    names = [name for name in _MEANINGS if kind == "confocal" or name not in _CONFOCAL_ONLY]
    for part in filter(str.strip, (match[2] or "").split(",")):
        name, _, numbers = (each.strip().lower() for each in part.partition("="))
        if name not in names or name in values:
            raise ValueError(f"psf {kind} takes each of {', '.join(names)} once, not {part!r}")
        try:
            values[name] = tuple(map(float, numbers.split("/")))
        except ValueError:
            raise ValueError(f"psf needs a number for {name}, not {numbers!r}") from None
        for value in values[name]:
            _checked({name: value})
    return Optics(kind, tuple((name, values[name]) for name in names if name in values))


def _checked(values: dict[str, float]) -> dict[str, float]:
    for name, value in values.items():
        meaning, low, high = _MEANINGS[name]
        if not low <= value <= high:
            raise ValueError(f"psf needs {name} ({meaning}) from {low} to {high}, not {value:g}")
    if values.get("na", 0) >= values.get("index", math.inf):
        raise ValueError(
            f"psf has na {values['na']:g}, which no immersion of index {values['index']:g} allows"
        )
    return values


def kernel_from(
    kind: str, values: dict[str, float], steps: tuple[float, ...], extent: tuple[int, ...]
) -> Kernel:
    """For voxels of ([Z], Y, X) µm. It is no larger than an image of that `extent`."""
    na, index, emission = values["na"], values["index"], values["wavelength"] / 1000
    airy, depth = 0.61 * emission / na, 0.88 * emission / (index - math.sqrt(index**2 - na**2))
    across, along = _REACH[kind]
    heights: np.ndarray = np.zeros(1)
    if len(steps) == 3:
        reach = min(math.ceil(along * depth / steps[0]), (extent[0] - 1) // 2)
        heights = np.arange(-reach, reach + 1) * steps[0]
    cone = heights[-1] * na / math.sqrt(index**2 - na**2)
    radius = min(cone + _FOCUSED_REACH * airy, across * airy)
    # A pixel gathers the light of several points, where it is too coarse for one.
    finest = emission / na / (8 if kind == "confocal" else 4)
    axes, points = [], []
    for step, side in zip(steps[-2:], extent[-2:], strict=True):
        reach = min(math.ceil(radius / step), max((side - 1) // 2, 0), _MOST_REACH)
        points.append(count := min(2 * math.ceil((step / finest - 1) / 2) + 1, 31))
        axes.append(
            (np.arange((2 * reach + 1) * count) - (2 * reach + 1) * count // 2) * step / count
        )
    distances = np.hypot(axes[0][:, None], axes[1])
    light = _intensity(distances, heights, emission, na, index)
    if kind == "confocal":
        pinhole = np.clip(
            (values["pinhole"] * airy - distances) * points[1] / steps[-1] + 0.5, 0, 1
        )
        light = signal.fftconvolve(light, pinhole[None], "same", axes=(1, 2)).clip(0)
        light *= _intensity(distances, heights, values["excitation"] / 1000, na, index)
    light = light.reshape(len(heights), -1, points[0], len(axes[1]) // points[1], points[1])
    weights = light.sum(axis=(2, 4))[slice(None) if len(heights) > 1 else 0]
    return Kernel(
        weights / weights.sum(), tuple(n // 2 for n in weights.shape), (1,) * weights.ndim
    )


def _intensity(
    distances: np.ndarray, heights: np.ndarray, wavelength: float, na: float, index: float
) -> np.ndarray:
    """Debye's integral over an evenly lit pupil, at each height above the focus."""
    wave, apertures = 2 * np.pi / wavelength, (np.arange(_RAYS) + 0.5) * na / _RAYS
    radii = np.linspace(0, distances.max() + wavelength, 2048)
    phases = np.exp(1j * wave * np.outer(heights, np.sqrt(index**2 - apertures**2))) * apertures
    fields = np.einsum("za,ar->zr", phases, special.j0(wave * np.outer(apertures, radii)))
    return np.stack([np.interp(distances, radii, np.square(np.abs(field))) for field in fields])
