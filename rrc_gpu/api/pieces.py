"""Denoising a frame that is too large for memory: settle it once, then take it piece by piece.

Frames and pieces are NumPy arrays (C, H, W).
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends import select_backend
from ..backends.seam import RESIDUAL_BOX, Backend, Rule
from ..presets.correlated import COARSE_RECIPE
from ..presets.denoising import denoising_rows
from ..presets.recipe import Pass, Recipe
from ..restore.frame import Denoiser
from ..restore.noise.correlated import fine_preset
from ..restore.noise.model import NoiseModel
from ..restore.noise.plan import Part, denoise_planned, model_of, plan_frame
from ..restore.noise.sampling import lines
from ..restore.scale import Scale
from .arrays import placed
from .sigma import check_noise_fits, settle_sigma

_ALIGNMENT = 4  # the paper's stride, and the blocks over which intensity is averaged
_PAPER_GEOMETRY = Pass(patch_size=9, group_size=100, stride=4, search_radius=25, shrinkage=1.0)


class FramePlan(NamedTuple):
    """Everything that the pieces of a frame share. It pickles."""

    model: NoiseModel
    parts: list[Part]
    sigma: np.ndarray | None
    """The given σ, unless that is a map."""
    preset: str | Recipe
    method: Rule
    strength: float


def sample_lines(side: int) -> np.ndarray:
    """The rows, or the columns, that `settle_frame` needs of a frame."""
    return lines(np, side)


def piece_geometry(
    sigma: Any, *, preset: str | Recipe, noise: str | NoiseModel, method: Rule
) -> tuple[int, int]:
    """The halo that a piece needs, and the number that its origin, halo included, is a multiple of.

    The halo holds every search that reaches the piece in one pass. What earlier passes carry in
    from further away is lost among rounding errors.
    """
    steps = [(step, 1) for step in _passes(preset, method)]
    kind = noise.kind if isinstance(noise, NoiseModel) else noise
    if kind == "correlated" or (kind == "auto" and sigma is None and preset != "paper"):
        steps += [(step, 1) for step in _passes(fine_preset(preset, method), method)]
        steps += [(step, 2) for step in COARSE_RECIPE.passes]
    reach = max(zoom * (2 * step.search_radius + step.patch_size) for step, zoom in steps)
    return reach + reach % 2 + RESIDUAL_BOX, _ALIGNMENT


def _passes(preset: str | Recipe, method: Rule) -> list[Pass]:
    if preset == "paper" and method == "rrc":
        return [_PAPER_GEOMETRY]
    return [step for row in denoising_rows(preset, method) for step in row.recipe.passes]


def settle_frame(
    sample: np.ndarray,
    sigma: Any,
    *,
    preset: str | Recipe,
    noise: str | NoiseModel,
    strength: float,
    method: Rule,
) -> FramePlan:
    """Settle the noise and the scale from a frame's `sample_lines`. A map is sampled likewise."""
    levels = None if sigma is None else settle_sigma(np, sigma, sample.shape)
    check_noise_fits(noise, levels, len(sample))
    denoiser = Denoiser(select_backend("numpy"), preset, method)
    parts = [
        part._replace(scale=Scale(*map(float, part.scale)))
        for part in plan_frame(denoiser, sample, levels, noise, strength)
    ]
    model = model_of(parts, levels, len(sample))
    return FramePlan(
        model, parts, None if np.ndim(sigma) == 2 else levels, preset, method, strength
    )


def denoise_piece(
    piece: np.ndarray,
    plan: FramePlan,
    sigma_map: np.ndarray | None = None,
    backend: str | Backend = "auto",
    workers: int | None = None,
    origin: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """Denoise a piece, halo included, that starts at `origin`. `sigma_map` is cut like it."""
    if not plan.strength or (sigma_map is None and not plan.model.sigma):
        return piece.copy()
    with placed(piece, backend, workers) as (engine, pixels, give_back):
        xp = engine.xp
        if sigma_map is not None:
            sigma = settle_sigma(xp, sigma_map, pixels.shape)
        else:
            sigma = None if plan.sigma is None else xp.asarray(plan.sigma)
        result = xp.empty(pixels.shape, pixels.dtype)
        denoiser = Denoiser(engine, plan.preset, plan.method, origin)
        denoise_planned(denoiser, plan.parts, pixels, sigma, plan.strength, result)
        return give_back(result)
