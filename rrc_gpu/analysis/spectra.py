"""The paper's analyses of one grey image with white noise: spectra, rank residuals, PSNR."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..backends.interface import RULES, Backend, Grid, GroupSpec, Rule
from ..backends.reference import pixel_indices
from ..backends.shrinkage import reference_spectrum
from ..denoising.passes import PAPER_BANDWIDTH, lay_paper_pass
from ..denoising.run import merge_level
from ..denoising.stages import stage_of
from ..denoising.transforms import Site
from ..denoising.transforms.scale import paper_scale
from ..frozen import frozen
from ..presets.paper import paper_row
from .distributions import Fit, fit_densities
from .metrics import psnr

LEAST_SIDE = 16
_RESIDUAL_GRID = 24  # references per side, which is plenty for a histogram
_CONTRAST_QUANTILE = 0.9
_LEAST_SPREAD = 1e-2  # on the 0–255 scale; below it there are only rounding errors to fit


@frozen
class Group:
    """One group, found on RRC's result and read from each image at the same places.

    The images' names are "input", each method's, and "reference" if there is a clean image.
    """

    corners: np.ndarray
    """(m, 2) rows and columns, nearest first."""
    patches: dict[str, np.ndarray]
    """(m, p, p) by image."""
    spectra: dict[str, np.ndarray]
    """Descending singular values by image, and as "psi" those of the reference matrix."""


@frozen
class Analyses:
    """Everything is in the image's own units. What needs a clean image is empty without one."""

    sigma: float
    group: Group
    psnr_by_pass: dict[Rule, list[float]]
    rank_residuals: np.ndarray
    fits: tuple[Fit, ...]


def analyse(
    backend: Backend,
    noisy: np.ndarray,
    sigma: float,
    preset: str,
    *,
    clean: np.ndarray | None = None,
    peak: float = 255.0,
    at: tuple[int, int] | None = None,
) -> Analyses:
    """Restore (H, W) `noisy` by each method on a host back end. The group is at (row, column)."""
    scale = paper_scale(backend, noisy[None], np.float64(sigma))
    site, level = Site(backend), sigma * scale.gain
    images = {"input": scale.forward(site, noisy[None])[0]}
    if clean is not None:
        images["reference"] = scale.forward(site, clean[None])[0]
    progress: dict[Rule, list[float]] = {}
    for method in RULES:
        for estimate in _estimates(site, images["input"][None], level, preset, method):
            images[method] = estimate[0]
            if clean is not None:
                score = psnr(images["reference"], estimate[0], peak * scale.gain)
                progress.setdefault(method, []).append(score)

    row = paper_row(level)
    grid, spec = lay_paper_pass(backend, noisy.shape, row.patch_size, row.group_size, (0.0,))
    size = spec.patch_size
    corner = _reference_corner(images["rrc"], size, at)
    own = {name: image.astype(float) / scale.gain + scale.offset for name, image in images.items()}

    def groups_at(references: Grid) -> tuple[np.ndarray, np.ndarray]:
        """Each reference's positions (n, m), and the spectrum ψ of its reference matrix."""
        shape = len(references.rows), len(references.columns)
        bandwidth = np.full(shape, PAPER_BANDWIDTH, np.float32)
        found = backend.search(images["rrc"], references, bandwidth, spec)
        positions, weights = (values.reshape(-1, spec.group_size) for values in found)
        groups = _gather(own["rrc"], positions, spec)
        return positions, reference_spectrum(np, groups, weights, spec)

    (positions,), (psi,) = groups_at(Grid(*corner.astype(np.int32)[:, None]))
    patches = {name: _gather(image, positions, spec) for name, image in own.items()}
    group = Group(
        np.stack(np.divmod(positions, noisy.shape[1]), axis=1),
        {name: rows.reshape(-1, size, size) for name, rows in patches.items()},
        {name: _spectrum(rows) for name, rows in patches.items()} | {"psi": psi},
    )
    if clean is None:
        return Analyses(sigma, group, progress, np.empty(0), ())
    sparse = Grid(*(axis[:: math.ceil(len(axis) / _RESIDUAL_GRID)].copy() for axis in grid[:2]))
    positions, psi = groups_at(sparse)
    residuals = (_spectrum(_gather(own["reference"], positions, spec)) - psi).ravel()
    fits = fit_densities(residuals) if residuals.std() * scale.gain > _LEAST_SPREAD else ()
    return Analyses(sigma, group, progress, residuals, fits)


def _estimates(
    site: Site, planes: np.ndarray, level: float, preset: str, method: Rule
) -> list[np.ndarray]:
    """One after each pass. The last has the pyramid's coarser levels merged in."""
    stage, sigma = stage_of(preset, method, planes.shape[1:]), np.full((1, 1, 1), level, "f4")
    loop = next(row.loop for row in stage.rows if row.serves(level))
    estimates = [estimate.copy() for estimate in loop.iterates(site, planes, sigma)]
    if stage.coarser is not None:
        merge_level(stage.coarser, [level], None, site, planes, sigma, estimates[-1])
    return estimates


def _reference_corner(image: np.ndarray, size: int, at: tuple[int, int] | None) -> np.ndarray:
    """The patch around `at`, or else a textured one: a flat group has only one singular value."""
    if at is not None:
        return np.clip(np.subtract(at, size // 2), 0, np.subtract(image.shape, size))
    contrast = sliding_window_view(image, (size, size))[::size, ::size].std(axis=(2, 3))
    chosen = np.argsort(contrast, axis=None, kind="stable")[int(_CONTRAST_QUANTILE * contrast.size)]
    return size * np.array(np.unravel_index(chosen, contrast.shape))


def _gather(image: np.ndarray, positions: np.ndarray, spec: GroupSpec) -> np.ndarray:
    return image.ravel()[pixel_indices(positions, spec, image.shape)]


def _spectrum(groups: np.ndarray) -> np.ndarray:
    return np.linalg.svd(groups, compute_uv=False)
