"""Puts the slices of a series, or the frames of a file, in the order of their positions."""

from collections.abc import Hashable, Sequence
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pydicom

from ...faults import FileFault
from ...source import Stack
from .headers import frame_value

_SAME_PLACE = 0.01  # in millimetres
_MOST_UNEVEN = 0.02  # of the step between slices
_TURNS = "TemporalPositionIdentifier", "EchoNumbers", "AcquisitionNumber", "InstanceNumber"


class Slice(NamedTuple):
    plane: Hashable
    """Shared by slices that are parallel."""
    depth: float
    turn: tuple[float, ...]
    """Orders the echoes or time points at one depth."""
    corner: tuple[float, ...] = ()
    axes: tuple[float, ...] = ()
    """Along a row, then along a column. Both this and `corner` count to the left, back and head."""
    spacing: tuple[float, ...] = ()
    """Between rows, between columns, and the slice's thickness."""
    is_mosaic: bool = False


def slice_of(dataset: pydicom.Dataset, frame: int = 0) -> Slice:
    corner = _numbers(frame_value(dataset, frame, "PlanePositionSequence", "ImagePositionPatient"))
    axes = _numbers(
        frame_value(dataset, frame, "PlaneOrientationSequence", "ImageOrientationPatient")
    )
    turn = tuple((*_numbers(dataset.get(keyword)), 0.0)[0] for keyword in _TURNS)
    spacing = _numbers(frame_value(dataset, frame, "PixelMeasuresSequence", "PixelSpacing"))
    thickness = _numbers(frame_value(dataset, frame, "PixelMeasuresSequence", "SliceThickness"))
    geometry = (
        tuple(corner),
        tuple(axes),
        (*spacing, *thickness, 1.0)[:3] if len(spacing) == 2 else (),
    )
    is_mosaic = "MOSAIC" in (dataset.get("ImageType") or ())
    if len(corner) == 3:
        normal = np.cross(axes[:3], axes[3:]) if len(axes) == 6 else np.array([0, 0, 1])
        plane, depth = tuple(np.round(axes, 2) + 0.0), float(normal @ corner)
    else:
        plane, depth = (), (*_numbers(dataset.get("SliceLocation")), 0.0)[0]
    return Slice(plane, depth, (*turn, frame), *geometry, is_mosaic)


def affine_of(volume: Sequence[Slice]) -> np.ndarray | None:
    """See `ImageFile.affine`. None if the headers give no place."""
    first = volume[0]
    if first.is_mosaic:
        raise FileFault("the tiles of a mosaic as a volume")
    if any((len(s.corner), len(s.axes), len(s.spacing)) != (3, 6, 3) for s in volume):
        return None
    across, down = np.reshape(first.axes, (2, 3))
    steps = np.diff([each.corner for each in volume], axis=0)
    step = steps.mean(axis=0) if len(steps) else np.cross(across, down) * first.spacing[2]
    is_even = np.allclose(steps, step, rtol=0, atol=_MOST_UNEVEN * np.linalg.norm(step))
    if not is_even or any(each.plane != first.plane for each in volume):
        raise FileFault("slices that are unevenly spaced, or not parallel")
    columns = np.column_stack(
        [across * first.spacing[1], down * first.spacing[0], step, first.corner]
    )
    return np.vstack([columns * [[-1], [-1], [1]], [0, 0, 0, 1]])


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
