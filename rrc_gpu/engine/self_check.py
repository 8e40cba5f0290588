"""Compares whole calls on a back end with NumPy's, since they also run CuPy's own operations.

A GPU passes only the checks that a call relies on, so it compiles little that goes unused.
The noise is always stated, so that what a check reaches does not depend on the estimator.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..backends.cuda.libraries import load_solver, load_whitening
from ..backends.interface import Backend, Check, to_host
from ..backends.reference import NumpyBackend
from ..backends.self_check import PATCH_SIZE, projection_disagreement, stack_disagreement
from ..denoising.plan import joined, plan_frame
from ..denoising.run import run_frames
from ..denoising.transforms import Site
from ..noise.model import NoiseModel
from ..noise.network import KNOTS
from ..noise.parts import Noise
from ..operations.base import Operation
from ..operations.denoising import Denoise
from ..planes.axes import as_frames
from ..presets.recipe import Pass, Recipe
from .frames import restore_frames
from .sigma import settle_sigma

_SIGMA = 20.0
_SIDE = 20
_TOLERANCE = 0.05  # of the change: rounding may swap two patches, which moves a few pixels a little
_PASSES = Pass(PATCH_SIZE, 8, 4, 2, 2.0), Pass(PATCH_SIZE, 8, 4, 2, 2.0, 0.6, 0.1)
_DEEP = Pass(4, 8, 4, 2, 2.0, patch_depth=2, frame_stride=2, frame_radius=1, tracking_radius=1)

_WHITE = Noise((_SIGMA,) * 3)
_GRAIN = replace(
    _WHITE, spectra=(tuple(tuple(1.6 - (y + x) / 16 for x in KNOTS) for y in KNOTS),) * 3
)
_CAMERA = replace(
    _GRAIN,
    intensities=(60.0, 180.0),
    profile=((0.9, 1.1),) * 3,
    level_map=((0.9, 1.0), (1.0, 1.1)),
    frame=(_SIDE, _SIDE),
    processed=1.0,
)
_SENSOR = Noise((_SIGMA,), gain=(4.0,), zero=(10.0,), typical=(110.0,), row_banding=(5.0,))


def _photos(count: int, side: int) -> np.ndarray:
    """A noisy pan, as uint8 (count, side, side, 3)."""
    t, y, x, channel = np.ogrid[:count, :side, :side, :3]
    scene = 110 + 50 * np.sin((x + t) / 5 + y / 9 + channel / 2) + 30 * (y > x + t)
    return np.random.default_rng(0).normal(scene, _SIGMA).clip(0, 255).astype(np.uint8)


def _planes(channels: int, side: int) -> np.ndarray:
    """(C, H, W) in the layout and dtype that need no kernel to convert them."""
    return np.ascontiguousarray(_photos(1, side)[0].transpose(2, 0, 1)[:channels], np.float32)


def _change(
    backend: Backend,
    operation: Operation,
    image: np.ndarray,
    sigma: float | None,
    *axes: int | None,
) -> np.ndarray:
    """`axes` are as for `as_frames`."""
    xp = backend.xp
    given = None if sigma is None else settle_sigma(xp, sigma, image.shape, *axes)
    result = xp.empty(image.shape, image.dtype)
    frames, outputs = as_frames(xp.asarray(image), *axes), as_frames(result, *axes)
    restore_frames(operation, Site(backend), frames, given, outputs, joined=len(axes) > 1)
    return to_host(result) - image.astype(np.float32)


def _given(backend: Backend) -> np.ndarray:
    return _change(backend, Denoise(Recipe(_PASSES)), _planes(3, 12), _SIGMA, 0)


def _batch(backend: Backend) -> np.ndarray:
    return _change(backend, Denoise(Recipe(_PASSES)), _photos(2, 10), _SIGMA, 3)


def _modelled(noise: Noise, backend: Backend) -> np.ndarray:
    operation = Denoise(Recipe(_PASSES), NoiseModel((noise,)))
    return _change(backend, operation, _planes(len(noise.sigma), _SIDE), None, 0)


def _stack(backend: Backend) -> np.ndarray:
    return _change(backend, Denoise(Recipe((_DEEP,))), _photos(4, 16)[..., 0], _SIGMA, None, 0)


def _aligned(backend: Backend) -> np.ndarray:
    xp, settings = backend.xp, Denoise(Recipe((_DEEP,)))
    pan = _photos(4, 12)[:, None, ..., 0].astype(np.float32)
    frames, result = xp.asarray(pan), xp.empty(pan.shape, pan.dtype)
    sigma = xp.asarray(np.full((1, 1, 1), _SIGMA))
    plan = plan_frame(backend, frames[0], sigma, settings, pan.shape[2:])
    plan = joined(plan, settings, pan.shape[2:], [(0, -1)] * 3)
    run_frames(Site(backend), plan, list(frames), [sigma] * 4, list(result))
    return to_host(result) - pan


def _deblock(backend: Backend) -> np.ndarray:
    from ..operations.deblocking import Deblock
    from ..presets.deblocking import DeblockRecipe

    image = _photos(1, 16)[0].astype(np.float32)
    return _change(backend, Deblock(10, DeblockRecipe(_PASSES[:1])), image, None, 2)


def _deblur(backend: Backend) -> np.ndarray:
    from ..blur.kernels import kernel_of  # SciPy is slow to import
    from ..operations.deblurring import Deblur

    site, operation = Site(backend), Deblur((kernel_of(0.8),), Recipe(_PASSES))
    image, sigma = _planes(1, _SIDE), np.full((1, 1, 1), _SIGMA / 4)
    plan = operation.measure(site, image, sigma, image.shape[1:])
    plan = plan._replace(plans=tuple(p._replace(rounds=p.rounds[-1:]) for p in plan.plans))
    result = site.xp.empty(image.shape, np.float32)
    operation.restore(site, plan, site.xp.asarray(image), sigma, result, None)
    return to_host(result) - image


def _check_of(
    name: str, change_by: Callable[[Backend], np.ndarray], steps: Check = lambda _: None
) -> Check:
    """The `steps` that only this kind of call takes are checked first."""
    expected = cache(lambda: change_by(NumpyBackend()))

    def check(backend: Backend) -> str | None:
        if fault := steps(backend):
            return fault
        share = np.linalg.norm(change_by(backend) - expected()) / np.linalg.norm(expected())
        return None if share <= _TOLERANCE else f"{name} differs from NumPy by {share:.0%}"

    return check


WHOLE_CALLS = {
    "given": _check_of("denoising with a given sigma", _given),
    "blind": _check_of("blind denoising", partial(_modelled, _WHITE)),
    "stack": _check_of("denoising a stack", _stack, stack_disagreement),
    "deblock": _check_of("deblocking", _deblock, projection_disagreement),
    "deblur": _check_of("deblurring", _deblur),
}
RARER_CALLS = {
    "batch": _check_of("denoising a batch of integers", _batch),
    "grain": _check_of("whitening", partial(_modelled, _GRAIN)),
    "camera": _check_of("denoising at two resolutions", partial(_modelled, _CAMERA)),
    "sensor": _check_of("destriping and stabilising", partial(_modelled, _SENSOR)),
    "motion": _check_of("aligning a stack", _aligned),
}
"""Left to `doctor`: most first calls would not use what these compile."""
_STEPS: dict[str, Check] = {
    "fft": load_whitening,
    "solver": load_solver,
    "deep patches": stack_disagreement,
}


def checks_for(operation: Operation, blind: bool, joined: bool = False) -> list[Check]:
    return [(_STEPS | WHOLE_CALLS)[name] for name in operation.relies_on(blind, joined)]
