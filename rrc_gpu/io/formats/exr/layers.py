"""Tells an OpenEXR part's colour from its data: alpha, depth, motion, normals and IDs."""

import re
from collections import defaultdict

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


def colour_groups(part: Part) -> list[tuple[str, ...]]:
    """The channels to restore: R, G and B together, and any other alone."""
    layers, groups = defaultdict[str, dict[str, Channel]](dict), list[tuple[str, ...]]()
    for channel in part.channels:
        layer, _, own = channel.name.rpartition(".")
        layers[layer][own] = channel
    for layer, channels in layers.items():
        # Before the pass's own name come those of the render layer and the view.
        names = f"{part.name.rpartition('.')[2]} {layer.split('.', layer.count('.') > 0)[-1]}"
        if any(_DATA.fullmatch(word.lower()) for word in _WORD.findall(names)):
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
