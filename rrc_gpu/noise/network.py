"""The two small networks that read a survey. They judge the noise, and never touch a pixel.

`python -m bench.fitting.estimator` fits `weights.npz` through these same functions.
"""

import re
import zipfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Array

KNOTS = (0.0, 1.0, 2.0, 3.0, 4.5, 6.0, 8.0)
"""The frequencies at which a spectrum is stated along each axis, in cycles per 16 pixels."""
WIDTHS = np.gradient(KNOTS) * np.r_[0.5, [1] * (len(KNOTS) - 2), 0.5] / KNOTS[-1]
"""The share of an axis's frequencies that each knot stands for."""
ERRORS = (-2.0, -1.1, -0.55, -0.22, 0.0, 0.22, 0.55, 1.1)
"""The logarithms of the true variance over the stated one, to which a verdict gives odds."""
SCALARS = 8
"""How many of a verdict's fields, from the first, are one number for each plane."""
DILATIONS = (1, 2, 4, 1)
Weights = Mapping[str, Array]


class Verdict(NamedTuple):
    """One entry per plane. Powers are logarithms, relative to the survey's reference."""

    variance: Array
    """Of the noise, if there is any. So are all the fields after `silent`."""
    silent: Array
    """The log odds that there is no noise. The next six are log odds too."""
    uneven: Array
    """Its level varies over the frame, apart from what intensity explains."""
    separate: Array
    """RGB's channels have little in common, in their scene or their noise."""
    white: Array
    uniform: Array
    """The same at every intensity."""
    processed: Array
    """Shaped by a camera's non-linear steps."""
    speckle: Array
    """In proportion to the intensity."""
    leak: Array
    """For luminance, the share of each chroma plane's noise that shows in it."""
    errors: Array
    """The log odds of each of `ERRORS`, but for a constant."""
    spectrum: Array
    profile: Array
    """The log power in each bin of intensity, over `variance`."""


@cache
def shipped_weights() -> tuple[Weights, ...]:
    """Those of `map_levels`, then of each `judge`. A matrix is stored as int8, times a scale."""
    networks: dict[str, dict[str, np.ndarray]] = {}
    stored = _read_arrays(Path(__file__).with_name("weights.npz"))
    for key, values in stored.items():
        network, name, *scale = key.split(".")
        if not scale:
            scaled = np.multiply(values, stored.get(f"{key}.scale", 1), dtype=np.float32)
            networks.setdefault(network, {})[name] = scaled
    return tuple(networks[name] for name in sorted(networks))


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    """As `np.load`, which takes three times as long over so many small arrays."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            data = archive.read(name)
            start = 10 + int.from_bytes(data[8:10], "little")
            (fields,) = re.findall(
                r"descr': '(.*?)'.*order': (.).*\((.*)\)", data[10:start].decode()
            )
            shape = [int(side) for side in re.findall(r"\d+", fields[2])]
            values = np.frombuffer(data, fields[0], offset=start)
            arrays[name[:-4]] = values.reshape(shape, order="F" if fields[1] == "T" else "C")
    return arrays


def judge(xp: Any, weights: Weights, summary: Array, bins: Array) -> Verdict:
    """Read `summary` (planes, F) and `bins` (planes, B, G)."""

    def layer(name: str, values: Array) -> Array:
        return _layer(xp, weights, name, values)

    tables = xp.concatenate([summary, bins.reshape(len(bins), -1)], axis=1) - weights["mean"]
    hidden = _ramp(xp, layer("first", tables))
    for name in ("second", "third"):
        hidden = hidden + _ramp(xp, layer(name, hidden))
    out = layer("out", hidden)
    context = layer("context", hidden).reshape(*bins.shape[:2], -1)
    each = _ramp(xp, layer("bin", bins) + context)
    each = each + _ramp(xp, layer("bin_second", each))
    scalars, leak, errors, spectrum = xp.split(out, np.cumsum([SCALARS, 2, len(ERRORS)]), axis=1)
    spectrum, profile = spectrum.reshape(-1, len(KNOTS), len(KNOTS)), layer("bin_out", each)[..., 0]
    return Verdict._make([*scalars.T, leak, errors, spectrum, profile])


def map_levels(xp: Any, weights: Weights, cells: Array) -> Array:
    """The log power in each of (n, rows, columns, K) cells, relative to their reference."""
    rows, columns = cells.shape[1:3]
    known = cells[..., -1:]
    hidden = _ramp(xp, _layer(xp, weights, "cell", cells))
    for number, gap in enumerate(DILATIONS):
        padded = xp.pad(hidden * known, ((0, 0), (gap, gap), (gap, gap), (0, 0)), mode="edge")
        shifts = [(0, gap), (2 * gap, gap), (gap, gap), (gap, 0), (gap, 2 * gap)]
        around = xp.concatenate([padded[:, i : i + rows, j : j + columns] for i, j in shifts], -1)
        whole = (hidden * known).sum(axis=(1, 2)) / xp.maximum(known.sum(axis=(1, 2)), 1)
        context = _layer(xp, weights, f"whole{number}", whole)[:, None, None]
        hidden = hidden + _ramp(xp, _layer(xp, weights, f"around{number}", around) + context)
    return _layer(xp, weights, "cell_out", hidden)[..., 0]


def _layer(xp: Any, weights: Weights, name: str, values: Array) -> Array:
    # Not a matrix product, whose bits may depend on BLAS's threads.
    return xp.einsum("...i,io->...o", values, weights[name]) + weights[f"{name}_bias"]


def _ramp(xp: Any, values: Array) -> Array:
    """A smooth ramp, so that a small change to a picture makes a small change to its verdict."""
    return (values + xp.sqrt(values * values + 0.25) - 0.5) / 2
