"""Compares whole calls on a back end with NumPy's, since they also run CuPy's own operations.

A GPU passes each before its first call of that kind, so it compiles little that goes unused.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..backends.interface import Backend, Check, to_host
from ..backends.reference import NumpyBackend
from ..jpeg.arrays import deblock_array
from ..jpeg.deblocker import Deblocker
from ..planes.axes import as_frames
from ..presets.deblocking import DeblockRecipe
from ..presets.recipe import Pass, Recipe
from ..restore.plan import Request
from ..restore.transforms import Site
from .frames import denoise_frames
from .requests import result_dtype
from .sigma import settle_sigma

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


def _denoised(
    backend: Backend, image: np.ndarray, sigma: float | None, *axes: int | None
) -> np.ndarray:
    """The change to `image`. `axes` are those of its channels and of its stack."""
    xp, joined = backend.xp, len(axes) > 1
    request = Request(Recipe((_DEEP,) if joined else _PASSES))
    given = None if sigma is None else settle_sigma(xp, sigma, image.shape, *axes)
    result = xp.empty(image.shape, image.dtype)
    frames, outputs = as_frames(xp.asarray(image), *axes), as_frames(result, *axes)
    dtype_of = result_dtype(None, image.dtype)
    denoise_frames(Site(backend), frames, given, outputs, request, dtype_of, joined=joined)
    return to_host(result) - image.astype(np.float32)


def _given(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(2, 10), _SIGMA, 3)


def _blind(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(1, 20)[0].astype(np.float32), None, 2)


def _stack(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(4, 16)[..., 0], _SIGMA, None, 0)


def _deblock(backend: Backend) -> np.ndarray:
    image = _photos(1, 16)[0].astype(np.float32)
    deblocker = Deblocker(backend, DeblockRecipe(_PASSES[:1]))
    return to_host(deblock_array(deblocker, backend.xp.asarray(image), 2, 10, None)[0]) - image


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
