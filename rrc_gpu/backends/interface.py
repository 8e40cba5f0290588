"""What a back end offers. `reference.py` states the maths of each step.

Every array is C-contiguous, belongs to the back end's array module and is float32 unless noted.
Pixels are finite, on a scale near 0–255, and within ±`PIXEL_LIMIT`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

Array: TypeAlias = Any  # a NumPy or a CuPy array
Rule: TypeAlias = Literal["rrc", "wnnm", "nnm"]

RULES: tuple[Rule, ...] = ("rrc", "wnnm", "nnm")
PIXEL_LIMIT = 2.0**20
MAX_PATCH_SIZE = 16
MAX_GROUP_SIZE = 256
MAX_SEARCH_RADIUS = 64
TILE = 8  # bands are made of whole TILE×TILE squares of references
RESIDUAL_BOX = 16
BLOCK = 8  # the side of a JPEG block


@dataclass(frozen=True)
class GroupSpec:
    """How one pass forms and shrinks its groups."""

    patch_size: int
    group_size: int
    search_radius: int
    shrinkage: tuple[float, ...]
    """The rule's constant c, one per plane."""
    reference_columns: int
    """How many columns of the reference matrix are sampled; `group_size` takes them all."""
    reference_gain: float = 1.0
    centred: bool = True
    kaiser_beta: float = 2.0
    rule: Rule = "rrc"

    def window(self) -> np.ndarray:
        """One axis of the separable aggregation window."""
        return _kaiser(self.patch_size, self.kaiser_beta).astype(np.float32)


_kaiser = lru_cache(maxsize=64)(np.kaiser)  # its Bessel series takes most of a millisecond


class Grid(NamedTuple):
    """The top-left corners of the reference patches: every row with every column.

    Both are ascending int32 arrays. `Backend.grid` makes them, so they live where it computes.
    """

    rows: Array
    columns: Array


class Groups(NamedTuple):
    """The patches found for each reference. Both arrays are (rows, columns, group_size)."""

    positions: Array
    """int32 top-left corners as `row * width + column`, nearest first."""
    weights: Array


class Backend(Protocol):
    name: str
    xp: Any
    """The array module."""

    def grid(self, rows: np.ndarray, columns: np.ndarray) -> Grid:
        """Take host coordinates to where the back end computes, without waiting for it."""

    def band_size(self, planes: Array, spec: GroupSpec) -> int:
        """How many references to take at once, to bound scratch memory and the wait for Ctrl-C."""

    def search(self, guide: Array, grid: Grid, bandwidth: Array, spec: GroupSpec) -> Groups:
        """Find each reference's group in `guide` (H, W). `bandwidth` (rows, columns) is h > 0."""

    def accumulator(self, planes: Array) -> Any:
        """Empty sums for `filter`, in a layout of the back end's choosing."""

    def filter(
        self, planes: Array, grid: Grid, groups: Groups, sigma: Array, spec: GroupSpec, sums: Any
    ) -> None:
        """Gather groups from `planes` (C, H, W), shrink them and add them to `sums`.

        `sigma` is (C, rows, columns). A `MemoryError` leaves `sums` as they were.
        """

    def average(self, sums: Any, spec: GroupSpec) -> Array:
        """The (C, H, W) weighted mean of all that was added. This uses `sums` up."""

    def residual_power(self, planes: Array, noisy: Array, grid: Grid, patch_size: int) -> Array:
        """The mean of (planes − noisy)² in a box around each reference: (C, rows, columns)."""

    def project(
        self,
        plane: Array,
        levels: Array,
        table: Array,
        width: float,
        zero_width: float,
        soft: bool,
    ) -> Array:
        """Pull the block DCT of `plane` (8·h, 8·w) into intervals around `levels * table`.

        `levels` is int16 (h, w, 8, 8) and `table` is (8, 8), both with vertical frequency first.
        An interval's half-width is `table * width`, or `table * zero_width` where the level is 0.
        Both widths are positive. No level shift is applied.
        """

    def only_if(self, condition: Array) -> Any:
        """A context for work that matters only if the 0-d boolean `condition` holds.

        It yields whether to issue the work. A device that would have to be waited for yields
        True and has its steps return at once if the condition is false. Their results are then
        arbitrary, so the caller selects with `xp.where`.
        """


def to_host(array: Array) -> np.ndarray:
    """A NumPy or CuPy array as NumPy's. This waits for a device."""
    return array.get() if hasattr(array, "get") else np.asarray(array)


class HostBackend:
    """The steps that are the same for every back end whose arrays are NumPy's."""

    xp: Any = np

    def grid(self, rows: np.ndarray, columns: np.ndarray) -> Grid:
        return Grid(rows, columns)

    @contextmanager
    def only_if(self, condition: Array) -> Iterator[bool]:
        yield bool(condition)
