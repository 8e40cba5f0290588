"""The solvers that stack groups in global memory and call cuSOLVER. They wait for the device."""

import os
from importlib import import_module
from typing import Any

from ..interface import Array, GroupSpec, UnusableDeviceError
from ..shrinkage import reference_matrix, shrink_groups, shrink_spectrum

SOLVERS = ("fused", "eigh", "svd")
SOLVER_VARIABLE = "RRC_GPU_SOLVER"

_LEAST_EIGENVALUE = 2.0**-24  # of the trace; below it a float32 Gram matrix holds rounding errors


def chosen_solver() -> str:
    solver = os.environ.get(SOLVER_VARIABLE) or SOLVERS[0]
    if solver not in SOLVERS:
        raise UnusableDeviceError(f"{SOLVER_VARIABLE} must be one of {SOLVERS}, not {solver!r}")
    return solver


def shrink_stack(
    xp: Any,
    solver: str,
    groups: Array,
    weights: Array,
    sigma: Array,
    shrinkage: float,
    spec: GroupSpec,
) -> Array:
    """Restore `groups` (n, m, d) with `svd`, or else with `eigh`."""
    shrink = shrink_groups if solver == "svd" else _shrink_by_eigh
    # Without this, a decomposition that does not converge returns wrong values silently.
    with import_module("cupyx").errstate(linalg="raise"):
        return shrink(xp, groups, weights, sigma, shrinkage, spec)


def _shrink_by_eigh(
    xp: Any, groups: Array, weights: Array, sigma: Array, shrinkage: float, spec: GroupSpec
) -> Array:
    mean = groups.mean(axis=1, keepdims=True) if spec.centred else 0
    groups = groups - mean
    gram, unit = _gram_matrices(xp, groups)
    eigenvalues, vectors = xp.linalg.eigh(gram)
    spectrum = _singular_values(xp, eigenvalues, unit)
    reference = xp.zeros_like(spectrum)
    if spec.has_reference:
        gram, unit = _gram_matrices(
            xp, reference_matrix(xp, groups, weights, spec.reference_columns)
        )
        values = _singular_values(xp, xp.linalg.eigvalsh(gram), unit)
        reference[:, -values.shape[1] :] = spec.reference_gain * values
    shrunk = shrink_spectrum(xp, spectrum, reference, sigma[:, None], shrinkage, spec)
    gains = xp.where(spectrum > 0, shrunk / xp.maximum(spectrum, 1e-30), 0)
    filters = (vectors * gains[:, None, :]) @ vectors.swapaxes(1, 2)
    return (groups @ filters if _is_tall(groups) else filters @ groups) + mean


def _is_tall(matrices: Array) -> bool:
    return bool(matrices.shape[1] >= matrices.shape[2])


def _gram_matrices(xp: Any, matrices: Array) -> tuple[Array, Array]:
    """The Gram matrices on the shorter side, divided by their traces, and those traces (n, 1)."""
    transposed = matrices.swapaxes(1, 2)
    gram = transposed @ matrices if _is_tall(matrices) else matrices @ transposed
    unit = xp.maximum(gram.trace(axis1=1, axis2=2), 1e-20)[:, None]
    return gram / unit[:, :, None], unit


def _singular_values(xp: Any, eigenvalues: Array, unit: Array) -> Array:
    """Ascending, as `eigh` gives them."""
    return xp.sqrt(xp.where(eigenvalues > _LEAST_EIGENVALUE, eigenvalues, 0) * unit)
