"""Puts the slices of a series, or the frames of a file, in the order of their positions."""

from collections.abc import Hashable, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pydicom

from ...source import Stack
from .headers import frame_value

_SAME_PLACE = 0.01  # in millimetres
_TURNS = "TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber", "InstanceNumber"


class Slice(NamedTuple):
    plane: Hashable
    """Shared by slices that are parallel."""
    depth: float
    turn: tuple[float, ...]
    """Orders the echoes or time points at one depth."""


def slice_of(dataset: pydicom.Dataset, frame: int = 0) -> Slice:
    corner = _numbers(frame_value(dataset, frame, "PlanePositionSequence", "ImagePositionPatient"))
    axes = _numbers(
        frame_value(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    )
    turn = tuple((*_numbers(dataset.get(keyword)), 0.0)[0] for keyword in _TURNS)
    if len(corner) == 3:
        normal = np.cross(axes[:3], axes[3:]) if len(axes) == 6 else np.array([0, 0, 1])
        return Slice(tuple(np.round(axes, 2) + 0.0), float(normal @ corner), (*turn, frame))
    return Slice((), (*_numbers(dataset.get("SliceLocation")), 0.0)[0], (*turn, frame))


def _numbers(value: Any) -> list[float]:
    """None of them if any is empty or no number, as in many anonymised files."""
    try:
        numbers = np.array(value, float).ravel()
    except (TypeError, ValueError):
        return []
    return numbers.tolist() if np.isfinite(numbers).all() else []


def arranged(slices: Sequence[Slice]) -> tuple[list[int], Stack]:
    """Their numbers in order, and the axes that they make: depth, then echoes or time points."""
    planes = list(dict.fromkeys(each.plane for each in slices))
    order = sorted(
        range(len(slices)), key=lambda n: (planes.index(slices[n].plane), slices[n].depth)
    )
    places = [order[:1]]
    for before, number in pairwise(order):
        first, second = slices[before], slices[number]
        if first.plane != second.plane or second.depth - first.depth > _SAME_PLACE:
            places.append([])
        places[-1].append(number)
    places = [sorted(place, key=lambda n: slices[n].turn) for place in places]
    if len(set(map(len, places))) == 1:
        return list(chain(*places)), Stack((len(places), len(places[0])), "ZT")
    # With some missing, the volumes follow one another. A stack is cut where its scene changes.
    turns = range(max(map(len, places)))
    return [p[turn] for turn in turns for p in places if turn < len(p)], Stack((len(order),), "Z")
