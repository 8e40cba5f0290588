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
from ..jpeg.arrays import deblock_array
from ..jpeg.deblocker import Deblocker
from ..noise.model import NoiseModel
from ..noise.network import KNOTS
from ..noise.parts import Noise
from ..planes.axes import as_frames
from ..presets.deblocking import DeblockRecipe
from ..presets.recipe import Pass, Recipe
from ..restore.plan import joined, plan_frame
from ..restore.request import Request
from ..restore.run import run_frames
from ..restore.transforms import Site
from .frames import denoise_frames
from .requests import result_dtype
from .sigma import settle_sigma

_SIGMA = 20.0
_SIDE = 20
_TOLERANCE = 0.05  # of the change: rounding may swap two patches, which moves a few pixels a little
_ALWAYS_FUSED = 64  # the shorter side of a group that fits in any GPU's shared memory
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


def _denoised(
    backend: Backend, image: np.ndarray, noise: Noise | None, *axes: int | None
) -> np.ndarray:
    """The change to `image`, with σ given unless `noise` is. `axes` are as for `as_frames`."""
    xp, is_stack = backend.xp, len(axes) > 1
    recipe = Recipe((_DEEP,) if is_stack else _PASSES)
    request = Request(recipe, NoiseModel((noise,)) if noise else "auto")
    given = None if noise else settle_sigma(xp, _SIGMA, image.shape, *axes)
    result = xp.empty(image.shape, image.dtype)
    frames, outputs = as_frames(xp.asarray(image), *axes), as_frames(result, *axes)
    dtype_of = result_dtype(None, image.dtype)
    denoise_frames(Site(backend), frames, given, outputs, request, dtype_of, joined=is_stack)
    return to_host(result) - image.astype(np.float32)


def _given(backend: Backend) -> np.ndarray:
    return _denoised(backend, _planes(3, 12), None, 0)


def _batch(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(2, 10), None, 3)


def _modelled(noise: Noise, backend: Backend) -> np.ndarray:
    return _denoised(backend, _planes(len(noise.sigma), _SIDE), noise, 0)


def _stack(backend: Backend) -> np.ndarray:
    return _denoised(backend, _photos(4, 16)[..., 0], None, None, 0)


def _aligned(backend: Backend) -> np.ndarray:
    xp, request = backend.xp, Request(Recipe((_DEEP,)))
    pan = _photos(4, 12)[:, None, ..., 0].astype(np.float32)
    frames, result = xp.asarray(pan), xp.empty(pan.shape, pan.dtype)
    sigma = xp.asarray(np.full((1, 1, 1), _SIGMA))
    plan = plan_frame(backend, frames[0], sigma, request, pan.shape[2:])
    plan = joined(plan, request, pan.shape[2:], [(0, -1)] * 3)
    run_frames(Site(backend), plan, list(frames), [sigma] * 4, list(result))
    return to_host(result) - pan


def _deblock(backend: Backend) -> np.ndarray:
    image = _photos(1, 16)[0].astype(np.float32)
    deblocker = Deblocker(backend, DeblockRecipe(_PASSES[:1]))
    return to_host(deblock_array(deblocker, backend.xp.asarray(image), 2, 10, None)[0]) - image


def _deblur(backend: Backend) -> np.ndarray:
    from ..blur import kernels, plan, rounds  # SciPy is slow to import

    image, kernel, sigma = _planes(1, _SIDE), kernels.kernel_of(0.8), np.full((1, 1, 1), _SIGMA / 4)
    frame = plan.plan_frame(
        image[:, None], sigma[:, None], plan.Request(kernel, Recipe(_PASSES), 1.0)
    )
    frame = frame._replace(plans=tuple(p._replace(rounds=p.rounds[-1:]) for p in frame.plans))
    xp, result = backend.xp, backend.xp.empty(image.shape, np.float32)
    rounds.run(Site(backend), frame, kernel, xp.asarray(image), xp.asarray(sigma), result)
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


def checks_for(
    blind: bool, stack: bool = False, noise: object = "auto", preset: object = None
) -> list[Check]:
    """What a call of `denoise` relies on."""
    may_whiten = blind if noise == "auto" else noise != "white"
    return [
        *[load_whitening] * may_whiten,
        *_solver_checks(preset),
        WHOLE_CALLS["blind" if blind else "given"],
        *[WHOLE_CALLS["stack"]] * stack,
    ]


def deblocking_checks(preset: object = None) -> list[Check]:
    return [*_solver_checks(preset), WHOLE_CALLS["deblock"]]


def deblurring_checks(axes: int, preset: object = None) -> list[Check]:
    deep = [stack_disagreement] * (axes == 3)
    return [load_whitening, *_solver_checks(preset), *deep, WHOLE_CALLS["deblur"]]


def _solver_checks(preset: object) -> list[Check]:
    """A caller's own recipe may have groups that only cuSOLVER can take."""
    passes = preset.passes if isinstance(preset, Recipe | DeblockRecipe) else None
    sides = (min(step.group_size, step.patch_depth * step.patch_size**2) for step in passes or ())
    return [load_solver] if any(side > _ALWAYS_FUSED for side in sides) else []
