"""Compares whole calls on a back end with NumPy's, since they also run CuPy's own operations.

A GPU passes each before its first call of that kind, so it compiles little that goes unused.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..backends.interface import Backend, Check
from ..backends.reference import NumpyBackend
from ..presets.deblocking import DeblockRecipe
from ..presets.recipe import Pass, Recipe

_SIGMA = 20.0
_TOLERANCE = 0.05  # of the change: rounding may swap two patches, which moves a few pixels a little
# The patches are of sizes that the check of the steps has compiled.
_PASSES = Pass(5, 8, 5, 2, 2.0), Pass(5, 8, 5, 2, 2.0, 0.6, 0.1)
_DEEP = Pass(4, 8, 4, 2, 2.0, patch_depth=2, frame_stride=2, frame_radius=1, tracking_radius=1)


def _photos(count: int, side: int) -> np.ndarray:
    """A noisy pan, as uint8 (count, side, side, 3)."""
    t, y, x, channel = np.ogrid[:count, :side, :side, :3]
    scene = 110 + 50 * np.sin((x + t) / 5 + y / 9 + channel / 2) + 30 * (y > x + t)
    return np.random.default_rng(0).normal(scene, _SIGMA).clip(0, 255).astype(np.uint8)


def _denoised(backend: Backend, image: np.ndarray, *sigma: Any, **options: Any) -> np.ndarray:
    from .denoising import denoise  # which imports this module

    options.setdefault("preset", Recipe(_PASSES))
    return denoise(image, *sigma, backend=backend, **options) - image.astype(np.float32)


def _given(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(2, 10), _SIGMA, channel_axis=-1)


def _blind(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(1, 20)[0].astype(np.float32), channel_axis=-1)


def _stack(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(4, 16)[..., 0], _SIGMA, stack_axis=0, preset=Recipe((_DEEP,)))


def _deblock(backend: Backend) -> np.ndarray:
    from .deblocking import deblock

    image, recipe = _photos(1, 16)[0].astype(np.float32), DeblockRecipe(_PASSES[:1])
    return deblock(image, quality=10, channel_axis=-1, preset=recipe, backend=backend) - image


def _check_of(name: str, change_by: Callable[[Backend], np.ndarray]) -> Check:
    expected = cache(lambda: change_by(NumpyBackend()))

    def check(backend: Backend) -> str | None:
        share = np.linalg.norm(change_by(backend) - expected()) / np.linalg.norm(expected())
        return None if share <= _TOLERANCE else f"{name} differs from NumPy by {share:.0%}"

    return check


WHOLE_CALLS = {
    "given": _check_of("denoising with a given sigma", _given),
    "blind": _check_of("blind denoising", _blind),
    "stack": _check_of("denoising a stack", _stack),
    "deblock": _check_of("deblocking", _deblock),
}


def checks_for(blind: bool, stack: bool = False) -> list[Check]:
    """What a call of `denoise` relies on."""
    return [WHOLE_CALLS["blind" if blind else "given"], *[WHOLE_CALLS["stack"]] * stack]
