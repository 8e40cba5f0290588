"""What a back end offers. `reference.py` and `host.py` state the maths of each step.

Every array is C-contiguous, belongs to the back end's array module and is float32 unless noted.
Pixels are finite, on a scale near 0–255, and within ±`PIXEL_LIMIT`.

Planes are (C, H, W) for an image and (C, T, H, W) for a stack, which is written (C, [T], H, W).
An image is treated as a stack of one frame.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..errors import BackendUnavailableError
from ..frozen import frozen

Array: TypeAlias = Any  # a NumPy or a CuPy array
Rule: TypeAlias = Literal["rrc", "wnnm", "nnm"]

RULES: tuple[Rule, ...] = ("rrc", "wnnm", "nnm")
PIXEL_LIMIT = 2.0**20
MAX_PATCH_SIZE = 16
MAX_GROUP_SIZE = 256
MAX_PATCH_PIXELS = 256
MAX_SEARCH_RADIUS = 64
MAX_FRAME_RADIUS = 8
MAX_TRACKING_RADIUS = 7
TILE = 8  # strips are made of whole TILE×TILE squares of references
RESIDUAL_BOX = 16
NEAR = 8.0
WORKING_SPREAD = 200.0  # what `signal_range` spans in a typical 8-bit photograph
# At the upper end σ is 4 on the working scale. The rule's ε would keep fainter noise in.
SPREADS_IN_SIGMA = 1.5, 50.0
LEAST_SIGMA = 1e-4
LEAST_VARIANCE_LEFT = 0.01
LEAST_BANDWIDTH = 1e-12
BLOCK = 8  # the side of a JPEG block


@frozen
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
    patch_depth: int = 1
    frame_radius: int = 0
    """How many frames on either side of the reference's are searched."""
    tracking_radius: int = 0
    """The search radius in each of those, around the best match in the frame before it."""
    nearness: float = 0.0
    """ν: in the own frame, the distance to a patch r pixels away grows by ν·r / (r + `NEAR`)."""

    @property
    def pixels(self) -> int:
        return self.patch_depth * self.patch_size**2

    @property
    def has_reference(self) -> bool:
        """Whether ψ can differ from zero. If not, the groups' weights are arbitrary."""
        return self.rule == "rrc" and self.reference_gain > 0

    @property
    def candidates(self) -> int:
        """The most patches that one reference is compared with."""
        tracked = 2 * self.frame_radius * (2 * self.tracking_radius + 1) ** 2
        return (2 * self.search_radius + 1) ** 2 + tracked

    def window(self) -> np.ndarray:
        """One axis of the separable aggregation window. It is uniform across frames."""
        return _kaiser(self.patch_size, self.kaiser_beta).astype(np.float32)


_kaiser = lru_cache(maxsize=64)(np.kaiser)  # its Bessel series takes most of a millisecond


class MergeSpec(NamedTuple):
    """How a level of a pyramid is merged with the next coarser one. Both levels are in σ."""

    detail: float
    """Detail that the coarser level lacks, and that is fainter than this, is dropped."""
    coarse: float
    """Where it is fainter than this, the low frequencies come from the coarser level."""
    blur: float
    """The outer taps of the filter of three that picks those frequencies."""


class Taps(NamedTuple):
    """A filter along one axis, with a row of `weights` for each of P phases.

    Output P·i + p is the sum of `weights[p][k]` times input `step`·i + `first` + k. The input's
    ends are repeated.
    """

    weights: tuple[tuple[float, ...], ...]
    first: int = 0
    step: int = 1


class Operand(NamedTuple):
    """An array in a formula, each of whose values serves a square of `cell` pixels on a side."""

    values: Array
    cell: int = 1


Formula: TypeAlias = Callable[..., Any]
"""Takes an array module and arrays. `formulas.OPERATIONS` lists the functions that it may use."""


class Grid(NamedTuple):
    """The corners of the reference patches: every row with every column, in every frame.

    They are ascending int32 arrays. `Backend.grid` makes them, so they live where it computes.
    """

    rows: Array
    columns: Array
    frames: Array | None = None
    """None for an image."""

    @property
    def shape(self) -> tuple[int, ...]:
        frames = () if self.frames is None else (len(self.frames),)
        return (*frames, len(self.rows), len(self.columns))


class Groups(NamedTuple):
    """The patches found for each reference. Both arrays are (*grid.shape, group_size)."""

    positions: Array
    """int32 corners as `(frame * height + row) * width + column`, nearest first."""
    weights: Array


class Backend(Protocol):
    name: str
    xp: Any
    """The array module."""

    def grid(self, rows: np.ndarray, columns: np.ndarray, frames: np.ndarray | None = None) -> Grid:
        """Take host coordinates to where the back end computes, without waiting for it."""

    def strip_size(self, planes: Array, spec: GroupSpec) -> int:
        """How many references to take at once, to bound scratch memory and the wait for Ctrl-C."""

    def search(self, guide: Array, grid: Grid, bandwidth: Array, spec: GroupSpec) -> Groups:
        """Find each reference's group in `guide` ([T], H, W). `bandwidth` is h > 0 for each."""

    def accumulator(self, planes: Array) -> Any:
        """Empty sums for `filter`, in a layout of the back end's choosing."""

    def filter(
        self, planes: Array, grid: Grid, groups: Groups, sigma: Array, spec: GroupSpec, sums: Any
    ) -> None:
        """Gather groups from `planes`, shrink them and add them to `sums`.

        `sigma` is (C, *grid.shape). A `MemoryError` leaves `sums` as they were.
        """

    def average(self, sums: Any, spec: GroupSpec) -> Array:
        """The planes that are the weighted mean of all that was added. This uses `sums` up."""

    def residual_power(
        self, planes: Array, noisy: Array, grid: Grid, patch_size: int, patch_depth: int = 1
    ) -> Array:
        """The mean of (planes − noisy)² in a box around each reference: (C, *grid.shape)."""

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

    def halve(self, planes: Array) -> Array:
        """Half the sums of 2×2 pixels, within ±`PIXEL_LIMIT`. White noise keeps its σ.

        An odd side's last pair overlaps the one before it.
        """

    def merge(self, fine: Array, coarse: Array, sigma: Array, spec: MergeSpec) -> None:
        """Where restored `fine` planes are smooth, move them toward `coarse`, their halved twin.

        The first plane's detail counts as every plane's. `sigma` is (C or 1, [T or 1], 1, 1), or
        has a value for each pixel of `coarse`.
        """

    def resample(self, planes: Array, down: Taps, across: Taps, size: Sequence[int]) -> Array:
        """Filter (..., H, W) planes of any real dtype and strides to float32 ones of `size`."""

    def batch_size(self, samples: int) -> int:
        """How many independent frames of so many samples to take at once."""

    def quantiles(self, pixels: Array) -> Array:
        """Each frame's `signal_quantiles`: float64 (3,) for an image, and else (3, T, 1, 1).

        `pixels`, here and below, may have any real dtype, strides and values.
        """

    def fit_gain(self, quantiles: Array, sigma: Array) -> tuple[Array, Array]:
        """Each frame's gain to the working scale, and its typical `sigma` on that scale.

        The gain takes the spread of its `quantiles`, held within `SPREADS_IN_SIGMA`, to
        `WORKING_SPREAD`. Both results are float64, in the shape of one quantile.
        """

    def scale_sigma(self, sigma: Array, gain: Array) -> Array:
        """sigma · gain as float32, up to `PIXEL_LIMIT`. `gain` is as for `scale`."""

    def scale(self, pixels: Array, offset: Array, gain: Array) -> Array:
        """(pixels − offset) · gain. What is NaN or far out of range takes its neighbours' mean.

        `offset` and `gain` are numbers, or float64 arrays of either module with one value for
        each index of the axis before the rows: (C or T, 1, 1).
        """

    def mix(self, matrix: Sequence[Sequence[float]], planes: Array) -> Array:
        """A square `matrix` times (C, [T], H, W) planes."""

    def compute(self, formula: Formula, operands: Sequence[Operand], out: Array) -> None:
        """Store a formula's float32 result. Arrays have four axes. See `formulas.compute`."""

    def noise_left(
        self, sigma: Array, removed: Array | None, gain: float, bandwidth: float
    ) -> tuple[Array, Array]:
        """`filter`'s σ and `search`'s h, from the variance that is left once `removed` has gone.

        They are `gain` times its root, and `bandwidth` times the first plane's. `sigma` is
        (C or 1, [frames or 1], rows, columns), or has 1 for both of the last.
        """

    def add_change(
        self, pixels: Array, change: Array, gain: Array, limit: Array, out: Array
    ) -> None:
        """Store pixels + clip(change / gain, ±limit) in `out`, of any real dtype and strides.

        `gain` is as for `scale`. `limit` is float64, laid out like the σ of `noise_left` over
        pixels. This uses `change` up.
        """


class UnusableDeviceError(BackendUnavailableError):
    """A GPU is there, but must not be used."""


Check: TypeAlias = Callable[[Backend], str | None]
"""Says what a back end gets wrong, if anything."""


def to_host(array: Array) -> np.ndarray:
    """A NumPy or CuPy array as NumPy's. This waits for a device."""
    return array.get() if hasattr(array, "get") else np.asarray(array)


def as_stack(planes: Array) -> Array:
    """A view of (C, [T], H, W) planes, or of values for their references, with all four axes."""
    return planes if planes.ndim == 4 else planes[:, None]


def halved_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (*shape[:-2], *(-(-side // 2) for side in shape[-2:]))


def frames_of(grid: Grid) -> Array:
    """The frames of a grid on the host."""
    return np.zeros(1, np.int32) if grid.frames is None else grid.frames
