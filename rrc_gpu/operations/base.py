"""What the engine asks of an operation.

A *unit* is what shares one plan: a frame (C, H, W), or a stack (T, C, H, W) whose frames are
joined. A given σ has a unit's axes, each of its length or of 1, and may still be on the host.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Array, Backend
from ..denoising.shots import Source
from ..denoising.stacks import DtypeOf
from ..denoising.transforms import Site
from ..frozen import frozen
from ..noise.model import NoiseModel, parts_of
from ..planes.axes import check_rgb
from ..planes.pieces import ALIGNMENT
from ..planes.sampling import lines

Shape = tuple[int, ...]
_PIECE_FRAMES = 32
_ALWAYS_FUSED = 64  # the shorter side of a group that fits in any GPU's shared memory


class FilePart(NamedTuple):
    """What a file says of some of its pixels."""

    path: Path
    channels: tuple[int, ...]
    """Which of the file's `channel_count` channels they are."""
    channel_count: int
    orientation: int = 1
    subsampling: tuple[int, int] = (1, 1)
    """The pixels of the picture that one sample stands for, down and across."""
    jpeg: bytes | None = None
    """The stream that they were decoded from."""
    max_pixels: int | None = None
    is_chroma: bool = False
    """Whether they are a plane of colour alone, as a video's Cb."""


class FileFacts(NamedTuple):
    """What a file says of all its pixels."""

    extent: Shape
    """([Z], H, W). Frames that follow each other in time are no depth."""
    voxel_size: dict[str, float]
    optics: dict[str, tuple[float, ...]]
    is_jpeg: bool = False
    stays_jpeg: bool = False
    """Whether its result will be one too."""


class Report(NamedTuple):
    found: dict[str, Any] | None
    summary: str
    untouched: bool = False
    """Whether the summary says why nothing was done."""
    changed: bool = True
    """False if the result is the input."""
    sigma: float = 0.0


@frozen
class Operation(ABC):
    """Frozen, checked arguments, with the ways to measure a unit and to restore any piece of it."""

    rgb: bool | None = field(default=True, kw_only=True)
    """Whether three channels are a colour picture. None leaves it to the pixels."""

    alignment: ClassVar[int] = ALIGNMENT
    most_samples: ClassVar[float] = math.inf
    """Beyond this many in one group of channels, even an array in memory is cut into pieces."""
    needs_stack: ClassVar[bool] = False
    """Whether, if it joins frames, it cannot do without a stack."""
    streams: ClassVar[bool] = False
    """Whether it has `restore_stream`. Otherwise a file's stack is gathered first."""
    reads_hidden_pixels: ClassVar[bool] = False
    """Whether a file's transparent and missing pixels count as picture."""

    def __post_init__(self) -> None:
        check_rgb(self.rgb)

    @classmethod
    def from_flags(cls, **flags: Any) -> Self:
        return cls(**flags)

    @property
    def joins_frames(self) -> bool:
        """Whether a stack is one unit."""
        return False

    @property
    def joins_pages(self) -> bool:
        """Whether a file's channels, echoes or time points are one unit's channels."""
        return False

    @property
    def gathers_series(self) -> bool:
        """Whether the DICOM files of a series are read as one stack."""
        return True

    @property
    def reads_colour(self) -> bool:
        """Whether the pixels decide if `rgb` is None. Otherwise three channels are RGB."""
        return True

    def with_colour(self, declared: bool | None) -> Self:
        """With what a file says of its channels, unless the caller has said."""
        return replace(self, rgb=declared) if self.rgb is None else self

    def for_file(self, facts: FileFacts) -> Self:
        return self

    def for_part(self, part: FilePart) -> Self:
        return self

    def check(self, shape: Shape, is_stack: bool) -> None:  # noqa: B027
        """Raise a `ValueError` unless it suits (..., [T], C, H, W) frames."""

    @abstractmethod
    def relies_on(self, blind: bool, joined: bool) -> list[str]:
        """The names in `engine.self_check` of what a GPU must pass first."""

    @abstractmethod
    def halo(self, shape: Shape, blind: bool) -> Shape:
        """How far a piece reads beyond what it keeps, along each of a unit's ([T], H, W)."""

    def piece_frames(self, shape: Shape, halo: int) -> int:
        """How many frames of (C, h, w) a lazy piece reads."""
        return _PIECE_FRAMES + 2 * halo

    def batch_size(self, backend: Backend, shape: Shape, sigma: Array | None) -> int:
        """How many (C, H, W) frames it takes at once, as a unit at a site with `batch`."""
        return 1

    def sampled(self, shape: Shape) -> list[np.ndarray]:
        """The indices along each of ([T], H, W) that are enough for `measure`."""
        return [lines(side) for side in shape]

    @abstractmethod
    def measure(self, site: Site, pixels: Array, sigma: Array | None, shape: Shape) -> Any:
        """The plan for a unit of ([T], H, W), from all of it or from what is `sampled`."""

    @abstractmethod
    def restore(
        self,
        site: Site,
        plan: Any,
        pixels: Array,
        sigma: Array | None,
        out: Array,
        progress: Progress | None,
    ) -> Iterable[Any]:
        """Restore a unit or a piece of one into `out`, and give what was found in each frame.

        To read that may wait for a device.
        """

    def restore_stream(
        self, site: Site, sources: Iterable[Source], dtype_of: DtypeOf, progress: Progress | None
    ) -> Iterator[tuple[Array, Any]]:
        """Yield each frame of a stack with what was found, as they come. `progress` counts them."""
        raise NotImplementedError

    def of_channel(self, found: Any, channel: int) -> Any:
        """What was found in one of a frame's channels, or in the RGB that it belongs to."""
        parts = parts_of(found)
        return NoiseModel((parts[channel % len(parts)],))

    def report(self, found: Any) -> Report:
        return Report(dict(found.as_dict()), str(found), sigma=found.sigma)

    def line_keys(self, found: dict[str, Any] | None) -> dict[str, Any]:
        """What a report's `found` adds to a `--json` line."""
        return {"noise": found}


def solver_for(preset: object) -> list[str]:
    """For `relies_on`: a caller's own recipe may have groups that only cuSOLVER can take."""
    passes = getattr(preset, "passes", None) or ()
    sides = (min(step.group_size, step.patch_depth * step.patch_size**2) for step in passes)
    return ["solver"] * any(side > _ALWAYS_FUSED for side in sides)
