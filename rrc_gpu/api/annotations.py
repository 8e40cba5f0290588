"""The types in the public functions' signatures."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, Protocol, SupportsIndex, TypeAlias, TypedDict, TypeVar

import numpy as np

from ..backends.driver import Progress
from ..backends.interface import Backend, Rule
from ..noise.model import NoiseModel
from ..presets.recipe import Recipe


class Shaped(Protocol):
    """An array of any library."""

    @property
    def shape(self) -> object: ...


ArrayT = TypeVar("ArrayT", bound=Shaped)
ScalarT = TypeVar("ScalarT", bound=np.generic)
ShapeT = TypeVar("ShapeT", bound=tuple[int, ...])

Scalar: TypeAlias = "np.generic[object]"
Pixels: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[Scalar]]
JpegPixels: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.uint8 | np.uint16]]
JpegFile: TypeAlias = str | PathLike[str] | bytes | bytearray | memoryview
Numbers: TypeAlias = float | Sequence[object] | Shaped
Axis: TypeAlias = SupportsIndex | str | None
TunedPreset: TypeAlias = Literal["draft", "fast", "balanced", "best"]
Preset: TypeAlias = Literal[TunedPreset, "paper"]
NoiseKind: TypeAlias = Literal["auto", "white", "correlated", "poisson", "rician"]
BackendChoice: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"] | Backend


class Common(TypedDict, total=False):
    channel_axis: Axis
    strength: float
    backend: BackendChoice
    workers: int | None
    progress: Progress | None


class Denoising(Common, total=False):
    preset: Preset | Recipe
    noise: NoiseKind | NoiseModel
    method: Rule
    despike: bool
    stack_axis: Axis
    grain: float
    rgb: bool | None
    chroma: float


class Deblurring(Common, total=False):
    preset: TunedPreset | Recipe
    stack_axis: Axis
    rgb: bool | None
    voxel_size: Numbers | None
