"""Holds the engine's closed forms to general solvers of the problems that they claim to solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize, minimize_scalar

from rrc_gpu.backends import available_backends, select_backend
from rrc_gpu.backends.interface import GroupSpec
from rrc_gpu.backends.reference import pixel_indices
from rrc_gpu.backends.shrinkage import shrink_groups, shrink_spectrum
from tests.support import add_noise, grey_photo

SIZE, PATCHES, SIGMA, C = 5, 20, 15.0, 0.9


def spec_of(rule="rrc", shrinkage=C):
    return GroupSpec(
        SIZE, PATCHES, 8, (shrinkage,), PATCHES, centred=False, kaiser_beta=0.0, rule=rule
    )


def rrc_weights(spectrum, reference, sigma=SIGMA):
    """λ, as the method defines it."""
    spread = np.sqrt(np.maximum((spectrum - reference) ** 2 / PATCHES - sigma**2, 0))
    return C * np.sqrt(2) * sigma**2 / (spread + 0.2)


def singular_values(matrix):
    return np.linalg.svd(matrix, compute_uv=False)


def find_group(backend, seed):
    image = add_noise(grey_photo(), SIGMA, seed)
    grid = backend.grid(np.int32([8 + 9 * seed]), np.int32([12 + 7 * seed]))
    groups = backend.search(image, grid, np.full((1, 1), 400, np.float32), spec_of())
    indices = pixel_indices(groups.positions[0, 0], spec_of(), image.shape)
    return image, grid, groups, indices


def sparse_residual_solution(noisy, weights):
    """Solve min ½‖Y − Dα‖² + Σ λ|α − β| without a threshold: α − β is split into two signs."""
    left, spectrum, right = np.linalg.svd(noisy, full_matrices=False)
    dictionary = np.einsum("ik,kj->ijk", left, right).reshape(noisy.size, -1)
    beta = singular_values(np.cumsum(noisy * weights[:, None], axis=0))
    penalty, atoms = np.tile(rrc_weights(spectrum, beta), 2), len(beta)

    def estimate(parts):
        return dictionary @ (beta + parts[:atoms] - parts[atoms:])

    def cost(parts):
        error = estimate(parts) - noisy.ravel()
        slope = dictionary.T @ error
        return error @ error / 2 + penalty @ parts, np.concatenate([slope, -slope]) + penalty

    bounds, options = [(0, None)] * 2 * atoms, {"ftol": 0, "gtol": 1e-9}
    parts = minimize(cost, np.zeros(2 * atoms), jac=True, bounds=bounds, options=options).x
    assert 0 < np.count_nonzero(parts) < atoms  # some residuals survive, and some vanish
    return estimate(parts).reshape(noisy.shape)


@given(st.floats(0, 3000), st.floats(0, 3000), st.floats(1, 100))
def test_the_closed_form_minimises_the_scalar_problem(delta, psi, sigma):
    weight = rrc_weights(delta, psi, sigma)

    def cost(value):
        return (delta - value) ** 2 / 2 + weight * np.abs(value - psi)

    closed = shrink_spectrum(np, np.array([delta]), np.array([psi]), sigma, C, spec_of())[0]
    searched = minimize_scalar(cost, bounds=(-1, 3001), options={"xatol": 1e-9})
    assert closed == pytest.approx(searched.x, abs=1e-2)
    assert cost(closed) <= min(searched.fun, cost(np.linspace(0, 3000, 3001)).min()) + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_group_sparse_residual_solution_is_rrc(seed):
    image, _, groups, indices = find_group(select_backend("numpy"), seed)
    noisy, weights = image.ravel()[indices].astype(float), groups.weights[0, 0]
    rrc = shrink_groups(np, noisy, weights, np.array(SIGMA), C, spec_of())
    assert np.abs(rrc - noisy).max() > SIGMA
    np.testing.assert_allclose(rrc, sparse_residual_solution(noisy, weights), atol=1e-3)


@pytest.mark.skipif("cpu" not in available_backends(), reason="the native core is not built")
@pytest.mark.parametrize("seed", range(4))
def test_the_native_core_solves_it_too(seed):
    backend = select_backend("cpu", 1)
    image, grid, groups, indices = find_group(backend, seed)
    sums = backend.accumulator(image[None])
    sigma = np.full((1, 1, 1), SIGMA, np.float32)
    backend.filter(image[None], grid, groups, sigma, spec_of(), sums)
    result = backend.average(sums, spec_of()).ravel()
    solution = sparse_residual_solution(image.ravel()[indices].astype(float), groups.weights[0, 0])
    covered, which = np.unique(indices.ravel(), return_inverse=True)
    expected = np.bincount(which, solution.ravel()) / np.bincount(which)
    np.testing.assert_allclose(result[covered], expected, atol=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_nnm_meets_the_nuclear_norms_condition_for_a_minimum(seed):
    image, _, groups, indices = find_group(select_backend("numpy"), seed)
    noisy, spec = image.ravel()[indices].astype(float), spec_of("nnm", 0.5)
    weight = 0.5 * (SIZE + np.sqrt(PATCHES)) * SIGMA
    result = shrink_groups(np, noisy, groups.weights[0, 0], np.array(SIGMA), 0.5, spec)
    # (Y − X)/λ is a subgradient of ‖X‖*: its spectral norm is 1, and its product with X is ‖X‖*.
    subgradient = (noisy - result) / weight
    assert singular_values(subgradient)[0] == pytest.approx(1)
    assert np.vdot(subgradient, result) == pytest.approx(singular_values(result).sum())


@pytest.mark.parametrize("seed", range(3))
def test_no_nearby_matrix_has_a_lower_weighted_nuclear_cost_than_wnnms(seed):
    image, _, groups, indices = find_group(select_backend("numpy"), seed)
    noisy, c = image.ravel()[indices].astype(float), 2 * np.sqrt(2)
    signal = np.sqrt(np.maximum(singular_values(noisy) ** 2 - PATCHES * SIGMA**2, 0))
    weights = np.minimum(c * np.sqrt(PATCHES) * SIGMA**2 / (signal + 1e-16), 1e4)

    def cost(matrix):
        return np.sum((noisy - matrix) ** 2) / 2 + weights @ singular_values(matrix)

    result = shrink_groups(np, noisy, groups.weights[0, 0], np.array(SIGMA), c, spec_of("wnnm", c))
    # Moves that keep the rank: any other costs so much that it could not tell a wrong threshold.
    left, spectrum, right = np.linalg.svd(result, full_matrices=False)
    for factors in 1 + 1e-3 * np.random.default_rng(seed).standard_normal((50, len(spectrum))):
        assert cost(result) < cost((left * spectrum * factors) @ right)
