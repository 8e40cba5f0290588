"""Recipes: every parameter of a restoration, as frozen data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

from ..backends.interface import (
    MAX_FRAME_RADIUS,
    MAX_GROUP_SIZE,
    MAX_PATCH_PIXELS,
    MAX_PATCH_SIZE,
    MAX_SEARCH_RADIUS,
    MAX_TRACKING_RADIUS,
)

PRESET_NAMES = ("draft", "fast", "balanced", "best", "paper")


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {tuple(choices)}, not {type(value).__name__}")
    if value not in choices:
        raise ValueError(f"{name} must be one of {tuple(choices)}, not {value!r}")


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not low <= int(value) <= high:
        bounds = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {bounds}, not {value}")


def check_number(name: str, value: object, high: float = math.inf) -> None:
    """Require a finite number from 0 to `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not (math.isfinite(value) and 0 <= float(value) <= high):
        bounds = "finite and not negative" if high == math.inf else f"from 0 to {high}"
        raise ValueError(f"{name} must be {bounds}, not {value}")


@dataclass(frozen=True)
class Pass:
    """One round of search, shrinkage and aggregation.

    Attributes
    ----------
    patch_size, group_size, stride, search_radius
        p, m, s and R. A stride above the patch size counts as the patch size.
    shrinkage
        c, which scales the threshold on the singular values.
    noise_gain
        ρ: the pass assumes ρ times the noise that is left.
    feedback
        μ: the share of the input that is mixed back in before the pass.
    bandwidth
        h of the non-local-means weights, in units of the variance of the noise that is left.
    reference_gain
        κ, which scales the reference matrix's singular values.
    reference_columns
        How many columns of the reference matrix are sampled. None takes all m.
    patch_depth, frame_stride
        q and f, for a stack: a patch is q frames of p×p, and references lie every f frames. A
        stride above the depth counts as the depth.
    frame_radius, tracking_radius
        Rt and r, for a stack: Rt frames on either side are searched too, each within r of the
        best match in the frame before it.
    nearness
        ν: how much the search prefers patches that lie near. Far ones often match by noise alone.
    """

    patch_size: int
    group_size: int
    stride: int
    search_radius: int
    shrinkage: float
    noise_gain: float = 1.0
    feedback: float = 0.0
    bandwidth: float = 0.25
    reference_gain: float = 1.0
    reference_columns: int | None = 4
    patch_depth: int = 1
    frame_stride: int = 1
    frame_radius: int = 0
    tracking_radius: int = 3
    nearness: float = 0.0

    def __post_init__(self) -> None:
        check_integer("patch_size", self.patch_size, 1, MAX_PATCH_SIZE)
        check_integer("group_size", self.group_size, 1, MAX_GROUP_SIZE)
        check_integer("stride", self.stride, 1)
        check_integer("search_radius", self.search_radius, 0, MAX_SEARCH_RADIUS)
        for name in ("shrinkage", "noise_gain", "bandwidth", "reference_gain"):
            check_number(name, getattr(self, name))
        check_number("feedback", self.feedback, 1)
        check_number("nearness", self.nearness, 100)
        if self.reference_columns is not None:
            check_integer("reference_columns", self.reference_columns, 1)
        check_integer("patch_depth", self.patch_depth, 1, MAX_PATCH_PIXELS // self.patch_size**2)
        check_integer("frame_stride", self.frame_stride, 1)
        check_integer("frame_radius", self.frame_radius, 0, MAX_FRAME_RADIUS)
        check_integer("tracking_radius", self.tracking_radius, 0, MAX_TRACKING_RADIUS)


def check_passes(passes: object) -> tuple[Pass, ...]:
    if not isinstance(passes, tuple | list) or not all(isinstance(p, Pass) for p in passes):
        raise TypeError("passes must be a sequence of Pass objects")
    if not passes:
        raise ValueError("passes must hold at least one Pass")
    return tuple(passes)


@dataclass(frozen=True)
class Recipe:
    """Every parameter of denoising. Give one as `preset`.

    Attributes
    ----------
    passes
        The passes, in order.
    chroma_shrinkage
        The factor on each pass's `shrinkage` for the two chroma planes of an RGB image.
    kaiser_beta
        The shape of the aggregation window; 0 is uniform.
    overshoot, feedback
        The result goes on beyond the last pass by `overshoot` times the change that this made.
        Then the share `feedback` of the input is mixed back in.
    """

    passes: tuple[Pass, ...]
    chroma_shrinkage: float = 2.0
    kaiser_beta: float = 2.0
    overshoot: float = 0.0
    feedback: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "passes", check_passes(self.passes))
        check_number("chroma_shrinkage", self.chroma_shrinkage)
        check_number("kaiser_beta", self.kaiser_beta, 5)
        check_number("overshoot", self.overshoot, 1)
        check_number("feedback", self.feedback, 1)
