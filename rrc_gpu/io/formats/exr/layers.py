"""Tells an OpenEXR part's colour from its data: alpha, depth, motion, normals and IDs."""

import re
from collections import defaultdict
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .container import Channel, Part

_COLOURS = {"r": 0, "red": 0, "g": 1, "green": 1, "b": 2, "blue": 2}
_LUMINANCE_AND_CHROMA = ("Y", "RY", "BY")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# Renderers store these in channels named R, G and B too.
_DATA = re.compile(
    r"(z|world|cam|camera|object)?(depth|normals?|position|pos|pref|points?)|[npz]|[np](w|g|s|world|cam)"
    r"|motion\w*|vectors?|velocity|mv|forward|backward|disparity|flow|uvw?|st|stmap|mist|tangent"
    r"|\w*crypto\w*|(obj|object|mat|material|render|instance)?ids?|index|\w*mattes?|\w*masks?|alpha"
    r"|opacity|coverage|variance|mse|samples?|count|time|cputime|raycount|albedo|roughness|displacement"
)
_LIGHT_GROUP = re.compile(r"(rgba?|c|beauty|combined|lgt|light)(_|$)", re.IGNORECASE)
_LAMP = re.compile(r"lights?|lamps?|lgt")
_ALPHAS = ("A", "a", "alpha", "Alpha")
_LEAST_FRACTIONAL, _LEAST_ROUGHNESS, _LEAST_COVERAGE = 0.01, 0.004, 1e-3


def colour_groups(part: Part, parts: list[Part]) -> list[tuple[str, ...]]:
    """The channels to restore: R, G and B together, and any other alone."""
    layers, groups = defaultdict[str, dict[str, Channel]](dict), list[tuple[str, ...]]()
    for channel in part.channels:
        layer, _, own = channel.name.rpartition(".")
        layers[layer][own] = channel
    for layer, channels in layers.items():
        if _is_marked_as_data(layer, part, parts) or _is_named_as_data(layer, part, parts):
            continue
        floats = {own: each for own, each in channels.items() if each.dtype != "u4"}
        rgb = sorted(
            (own for own in floats if own.lower() in _COLOURS),
            key=lambda own: _COLOURS[own.lower()],
        )
        if len(rgb) == 3 and len({floats[own][3:] for own in rgb}) == 1:
            groups.append(tuple(floats[own].name for own in rgb))
        else:
            groups += [(floats[own].name,) for own in rgb]
        if "X" not in channels:
            groups += [(floats[own].name,) for own in _LUMINANCE_AND_CHROMA if own in floats]
    return groups


def _is_marked_as_data(layer: str, part: Part, parts: list[Part]) -> bool:
    """By its part's colour space, or as a Cryptomatte."""
    if part.value("colorInteropID") == b"data":
        return True
    mattes = {
        value.decode(errors="replace")
        for each in parts
        for key, (_, value) in each.attributes.items()
        if re.fullmatch(rb"cryptomatte/[^/]+/name", key)
    }
    names = (".".join(_without_view(name, parts)[0]) for name in (layer, part.name))
    return any({name, re.sub(r"\d\d$", "", name)} & mattes for name in names)


def _is_named_as_data(layer: str, part: Part, parts: list[Part]) -> bool:
    # Before the pass's own name comes that of the render layer.
    own, of_part = (_without_view(name, parts)[0] for name in (layer, part.name))
    for name in (*(own[1:] or own), *of_part[-1:]):
        words = [word.lower() for word in _WORD.findall(name)]
        if _LIGHT_GROUP.match(name) and not re.search("ma(sk|tte)|albedo|variance", words[-1]):
            continue
        if any(_DATA.fullmatch(a) and not _LAMP.fullmatch(b) for a, b in pairwise([*words, ""])):
            return True
    return False


def _without_view(name: str, parts: list[Part]) -> tuple[list[str], list[str]]:
    """The parts of a layer's name, and its view if it ends in one."""
    views = {part.value("view").decode(errors="replace") for part in parts}
    listed = parts[0].value("multiView")
    while len(listed) >= 4:
        end = 4 + int.from_bytes(listed[:4], "little")
        views.add(listed[4:end].decode(errors="replace"))
        listed = listed[end:]
    names = name.split(".") if name else []
    return (names[:-1], names[-1:]) if names and names[-1] in views else (names, [])


def alpha_of(channel: str, part: Part, parts: list[Part]) -> str | None:
    """That of its layer, or of the nearest that encloses it, in the same view."""
    layers, view = _without_view(channel.rpartition(".")[0], parts)
    names = {each.name for each in part.channels if each.dtype != "u4"}
    choices = (
        ".".join([*layers[:depth], *view, alpha])
        for depth in range(len(layers), -1, -1)
        for alpha in _ALPHAS
    )
    return next((name for name in choices if name in names), None)


def noisy_coverage(alpha: np.ndarray, colour: np.ndarray) -> np.ndarray | None:
    """The alpha, if it was sampled with the (H, W, C) colour. An edge is smooth along itself."""
    if alpha.shape != colour.shape[:2] or min(alpha.shape) < 3:
        return None
    alpha = np.nan_to_num(alpha.astype(np.float32), posinf=1, neginf=0)
    inner = alpha[1:-1, 1:-1]
    fractional = (inner > 0) & (inner < 1)
    glows = (colour[alpha == 0] != 0).any(axis=-1).sum()  # light that no coverage explains
    if fractional.mean() < _LEAST_FRACTIONAL or glows > _LEAST_FRACTIONAL * fractional.sum():
        return None
    near = sliding_window_view(alpha, (3, 3))[fractional].reshape(-1, 9)
    least_bend = np.abs(near[:, :4] + near[:, :4:-1] - 2 * near[:, 4:5]).min(axis=1)
    is_noisy = np.mean(least_bend > _LEAST_ROUGHNESS) > 1 / 3
    return alpha * (alpha > _LEAST_COVERAGE) if is_noisy else None
