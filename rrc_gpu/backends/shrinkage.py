"""The shrinkage rules on stacks of groups, for any array module."""

import math
from typing import Any, assert_never

from .interface import Array, GroupSpec

EPSILON = 0.2
TINY = 2.2e-16


def reference_matrix(xp: Any, groups: Array, weights: Array, columns: int) -> Array:
    """The running non-local mean of `groups` (..., m, d), sampled down to (..., columns, d).

    The running mean changes slowly, so the last of each run of patches stands for the run.
    """
    running = xp.cumsum(groups * weights[..., None], axis=-2)
    bounds = xp.arange(columns + 1) * groups.shape[-2] // columns
    run_lengths = (bounds[1:] - bounds[:-1]).astype(groups.dtype)
    return running[..., bounds[1:] - 1, :] * xp.sqrt(run_lengths)[:, None]


def reference_spectrum(xp: Any, groups: Array, weights: Array, spec: GroupSpec) -> Array:
    """ψ: the reference matrix's singular values times κ, padded with zeros to min(m, d)."""
    spectrum = xp.zeros((*groups.shape[:-2], min(groups.shape[-2:])), groups.dtype)
    if spec.has_reference:
        reference = reference_matrix(xp, groups, weights, spec.reference_columns)
        values = xp.linalg.svd(reference, compute_uv=False)
        spectrum[..., : values.shape[-1]] = spec.reference_gain * values
    return spectrum


def shrink_spectrum(
    xp: Any, spectrum: Array, reference: Array, sigma: Array, shrinkage: float, spec: GroupSpec
) -> Array:
    """Shrink descending singular values (..., n) toward `reference`. `sigma` is (..., 1)."""
    pixels, patches = spec.pixels, spec.group_size
    residual = spectrum - reference
    if spec.rule == "rrc":
        spread = xp.sqrt(xp.maximum(residual**2 / min(pixels, patches) - sigma**2, 0))
        threshold = shrinkage * math.sqrt(2) * sigma**2 / (spread + EPSILON)
    elif spec.rule == "wnnm":
        signal = xp.sqrt(xp.maximum(spectrum**2 - patches * sigma**2, 0))
        threshold = shrinkage * math.sqrt(patches) * sigma**2 / (signal + TINY)
    elif spec.rule == "nnm":
        threshold = shrinkage * (math.sqrt(pixels) + math.sqrt(patches)) * sigma
    else:
        assert_never(spec.rule)
    return reference + xp.sign(residual) * xp.maximum(xp.abs(residual) - threshold, 0)


def shrink_groups(
    xp: Any, groups: Array, weights: Array, sigma: Array, shrinkage: float, spec: GroupSpec
) -> Array:
    """Restore `groups` (..., m, d), given `weights` (..., m) and `sigma` (...)."""
    mean = groups.mean(axis=-2, keepdims=True) if spec.centred else 0
    groups = groups - mean
    left, spectrum, right = xp.linalg.svd(groups, full_matrices=False)
    reference = reference_spectrum(xp, groups, weights, spec)
    shrunk = shrink_spectrum(xp, spectrum, reference, sigma[..., None], shrinkage, spec)
    return (left * shrunk[..., None, :]) @ right + mean
