"""Noise as data for JSON, and back from every version of that."""

import json
import math
from dataclasses import fields
from itertools import pairwise
from typing import Any

import numpy as np

from .network import KNOTS
from .parts import Noise

FORMAT_VERSION, VERSION_WITH_SPECTRUM = 2, 3
"""Only a model from a known spectrum is of the later version, so earlier releases read the rest."""
_SIDE = len(KNOTS)
_RINGS = 6  # version 1's spectrum. Its rings of frequency lie at the knots after the first


def part_as_dict(part: Noise) -> dict[str, Any]:
    data = {
        field.name: value
        for field in fields(part)
        if (value := getattr(part, field.name)) != field.default
    }
    if part.spectra:  # version 1's keys
        along_axes = [np.sqrt(np.multiply(grid[0], np.transpose(grid)[0])) for grid in part.spectra]
        data["spectrum"] = [line[1:].tolist() for line in along_axes]
        data = {"leak": (), "intensities": (), "profile": ()} | data
    if part.members:
        data["members"] = [part_as_dict(member) for member in part.members]
    return {"kind": part.kind, **json.loads(json.dumps(data))}


def parts_from_dict(data: Any) -> tuple[Noise, ...]:
    match data:
        case {"version": int(version)} if version > VERSION_WITH_SPECTRUM:
            raise ValueError(f"the noise model is of version {version}: update rrc-gpu to read it")
        case {
            "version": 1 | 2 | 3 as version,
            "channel_sigma": list(sigmas),
            "parts": [_, *_] as parts,
        }:
            pass
        case {"version": str()} | {"channel_sigma": str()}:
            raise ValueError("the noise model holds text where a number belongs")
        case _:
            raise ValueError("not a noise model: it needs version, channel_sigma and parts")
    try:
        size = 3 if (len(parts), len(sigmas)) == (1, 3) else 1
        if size * len(parts) != len(sigmas):
            raise ValueError("parts does not match channel_sigma")
        sigmas = _numbers("channel_sigma", sigmas, (None,), 0)
        for part in map(_entry, parts):  # channel_sigma decides, but text here is damage too
            _numbers("sigma", part.get("sigma", sigmas), (None,))
        parts = [
            _entry(part) | {"sigma": sigmas[size * n :][:size]} for n, part in enumerate(parts)
        ]
        return tuple(
            _checked(from_first_version(**part) if version == 1 else part) for part in parts
        )
    except ValueError as error:
        raise ValueError(f"the noise model is damaged: {error}") from None


def from_first_version(**part: Any) -> dict[str, Any]:
    """A part of version 1, with its `sigma`, as one of today's."""
    sigma = part["sigma"]
    if "gain" in part and "typical" not in part:
        gain, zero = (_numbers(name, part.get(name), (len(sigma),)) for name in ("gain", "zero"))
        steps = zip(sigma, gain, zero, strict=True)
        part["typical"] = [z + s * (s / g) if g else z for s, g, z in steps]
    if "spectrum" in part:
        radius = np.hypot(*np.meshgrid(KNOTS, KNOTS))
        rings = _numbers("spectrum", part["spectrum"], (len(sigma), _RINGS), 0)
        part["spectra"] = [np.interp(radius, KNOTS[1:], plane).tolist() for plane in rings]
        # Version 1 did not say. A camera smooths chroma, so that it falls faster than luminance.
        falls = [plane[1] / max(plane[3], 1e-9) for plane in rings]
        part["processed"] = float(max(falls) > 1.25 * falls[0])
    return part


def _entry(part: Any) -> dict[str, Any]:
    if not isinstance(part, dict) or not all(isinstance(key, str) for key in part):
        raise ValueError("a part is not a table of names and values")
    return part


def _checked(part: dict[str, Any], nested: bool = False) -> Noise:
    sigma = _numbers("sigma", part.get("sigma"), (1,) if nested else (None,), 0)
    count, knots = len(sigma), part.get("intensities")
    # Each field's shape, where None is any length, and its least and greatest value.
    forms: dict[str, tuple[Any, ...]] = {
        "balance": ((count,), 0, 1e6),
        "leak": ((count - 1,), -1, 1),
        **dict.fromkeys(("gain", "zero", "typical"), ((count,),)),
        "exponent": ((), 1, 2),
        "photons": ((), 0),
        "intensities": ((None,),),
        "profile": ((count, len(knots) if isinstance(knots, list | tuple) else 0), 0, 1e6),
        "level_map": ((None, None), 0, 1e6),
        "frame": ((2,), 1),
        "spectra": ((count, _SIDE, _SIDE), 1e-9, 1e6),
        "power": ((None, None), 0, 1e6),
        **dict.fromkeys(("processed", "spikes"), ((), 0, 1)),
        **dict.fromkeys(("row_banding", "column_banding"), ((count,), 0)),
        **dict.fromkeys(("floor", "ceiling"), ((),)),
    }
    given = {name: form for name, form in forms.items() if part.get(name, []) not in ([], ())}
    values = {name: _numbers(name, part[name], *form) for name, form in given.items()}
    for together in ("gain", "zero", "typical"), ("intensities", "profile"), ("level_map", "frame"):
        if (missing := set(together) - set(values)) and len(missing) < len(together):
            raise ValueError(f"{min(missing)} is missing")
    exponent = values["exponent"] = round(values.get("exponent", 1))
    values["frame"] = tuple(map(round, values.get("frame", ())))
    law = zip(*(values.get(name, ()) for name in ("gain", "zero", "typical")), strict=True)
    if any(x == z or not (g > 0 if exponent == 2 or x > z else g < 0) for g, z, x in law):
        raise ValueError("gain and zero give a variance that is not positive")
    if any(low >= high for low, high in pairwise(values.get("intensities", ()))):
        raise ValueError("intensities must rise")
    members = part.get("members", [])
    if members != [] and not (count == 3 and isinstance(members, list) and len(members) == 3):
        raise ValueError("members must be the three channels of RGB")
    values |= {name: part.get(name) is True for name in ("mosaic", "rician", "unsure", "is_known")}
    noise = Noise(sigma, **values, members=tuple(_checked(_entry(m), True) for m in members))
    if part.get("kind") != noise.kind:
        raise ValueError("a part's kind does not match what it holds")
    return noise


def _numbers(
    name: str, value: Any, shape: tuple[Any, ...], low: float = -math.inf, high: float = math.inf
) -> Any:
    """Nested tuples of floats."""
    if isinstance(value, str):
        raise ValueError(f"{name} holds text where a number belongs: take its quotes away")
    if shape:
        if not isinstance(value, list | tuple) or not value or shape[0] not in (None, len(value)):
            raise ValueError(f"{name} is missing, or has the wrong length")
        rows = tuple(_numbers(name, row, shape[1:], low, high) for row in value)
        if len(shape) > 1 and len(set(map(len, rows))) > 1:
            raise ValueError(f"{name} has rows of different lengths")
        return rows
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{name} must hold numbers")
    if not (low <= value <= high and abs(value) < 1.7e308):
        raise ValueError(f"{name} holds a number out of range")
    return float(value)
