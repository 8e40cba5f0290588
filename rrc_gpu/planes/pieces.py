"""The one way to cut an array into overlapping pieces, in memory, in Dask and in stores.

A piece reads a *halo* beyond the part that it keeps.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple, TypeVar

from ..backends.interface import Array

T = TypeVar("T")
ALIGNMENT = 32
"""What a piece's origin is a multiple of, so that it has the frame's cells and phases."""
_LEAST_SIDE_IN_HALOS = 3  # a shorter side is not cut again, whatever memory that takes


class Span(NamedTuple):
    """Along one axis."""

    read: slice
    kept: slice

    @property
    def own(self) -> slice:
        """Where the kept part lies in what is read."""
        return slice(self.kept.start - self.read.start, self.kept.stop - self.read.start)


class Piece(NamedTuple):
    """A span along each of ([T], H, W). Its indices serve arrays of ([T], C, H, W)."""

    spans: tuple[Span, ...]

    @property
    def origin(self) -> tuple[int, int]:
        return self.spans[-2].read.start, self.spans[-1].read.start

    def slices(self, part: str) -> tuple[slice, ...]:
        """Of the part that is "read", "kept" or "own"."""
        *depth, rows, columns = (getattr(span, part) for span in self.spans)
        return *depth, slice(None), rows, columns

    def of(self, values: Array | None) -> Array:
        """What it reads. Axes of length 1 broadcast, as those of σ do."""
        if values is None:
            return None
        sides = zip(self.slices("read"), values.shape, strict=True)
        return values[tuple(part if side > 1 else slice(None) for part, side in sides)]


def even_edges(span: range, count: int, step: int = 1) -> list[int]:
    """Those of `count` parts, or of fewer. The inner ones are multiples of `step`."""
    inner = ((span.start + len(span) * n // count) // step * step for n in range(1, count))
    return sorted({span.start, *(edge for edge in inner if edge > span.start), span.stop})


def spans_between(edges: Sequence[int], length: int, halo: int, step: int = 1) -> list[Span]:
    return [
        Span(
            slice(max(start - halo, 0) // step * step, min(stop + halo, length)), slice(start, stop)
        )
        for start, stop in pairwise(edges)
    ]


def cut(
    shape: Sequence[int],
    halo: Sequence[int],
    most: float,
    alignment: int = ALIGNMENT,
    region: Sequence[range] | None = None,
) -> list[Piece]:
    """Pieces of ([T], H, W), or of a `region` of that, which read about `most` pixels at most.

    The axis that is longest beside its halo is cut first.
    """
    region, counts = region or [range(side) for side in shape], [1] * len(shape)
    while True:
        sides = [-(-len(span) // count) for span, count in zip(region, counts, strict=True)]
        read = (min(s + 2 * h, n) for s, h, n in zip(sides, halo, shape, strict=True))
        ratios = [side / max(reach, 1) for side, reach in zip(sides, halo, strict=True)]
        if math.prod(read) <= most or max(ratios) < _LEAST_SIDE_IN_HALOS:
            break
        counts[ratios.index(max(ratios))] += 1
    steps = (1, alignment, alignment)[-len(shape) :]
    spans = map(spans_between, map(even_edges, region, counts, steps), shape, halo, steps)
    return list(map(Piece, product(*spans)))


def sliding(
    items: Iterable[T], length_for: Callable[[T], int], halo: int
) -> Iterator[tuple[list[T], slice]]:
    """Cut a sequence of unknown length: yield what each piece reads, and its own part of that."""
    held, start = list[T](), 0
    for item in items:
        if len(held) == length_for(item):
            yield held, slice(start, len(held) - halo)
            held, start = held[len(held) - 2 * halo :], halo
        held.append(item)
    if held:
        yield held, slice(start, len(held))
