"""The kernels beyond the conformance suite's shapes: strips, slabs, padding and close spectra."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.backends.cuda import open_device
from rrc_gpu.backends.interface import RULES, Groups, GroupSpec
from rrc_gpu.backends.reference import NumpyBackend

from .backends import emulated_cupy
from .support import SIGMA, noisy

NUMPY = NumpyBackend()


@pytest.mark.parametrize(("patches", "radius"), [(256, 64), (1, 64), (40, 32), (64, 15), (1, 0)])
@pytest.mark.parametrize("levels", [1, 3, 200])
def test_search_in_strips_and_among_ties(cupy, patches, radius, levels):
    guide = np.random.default_rng(0).integers(0, levels, (140, 135)).astype(np.float32)
    spec = GroupSpec(4, patches, radius, (1.0,), 1)
    axes, bandwidth = (np.array([0, 70, 136]), np.array([66])), np.full((3, 1), 900, np.float32)
    backend = open_device(None, waits=False)
    found = backend.search(cupy.asarray(guide), backend.grid(*axes), cupy.asarray(bandwidth), spec)
    expected = NUMPY.search(guide, NUMPY.grid(*axes), bandwidth, spec)
    np.testing.assert_array_equal(found.positions.get(), expected.positions)
    np.testing.assert_allclose(found.weights.get(), expected.weights, rtol=1e-4)


def assert_group_matches(cupy, patches, spec, sigma=SIGMA):
    """Filter one group of patches (m, p, p) that lie below one another."""
    size, count = spec.patch_size, spec.group_size
    planes = patches.reshape(1, -1, size).astype(np.float32)
    positions = (np.arange(count, dtype=np.int32) * size**2).reshape(1, 1, count)
    weights = np.full(positions.shape, 1 / count, np.float32)
    results = []
    for backend in (open_device(None, waits=False), NUMPY):
        upload = backend.xp.asarray
        sums, groups = backend.accumulator(planes), Groups(upload(positions), upload(weights))
        noise = upload(np.full((1, 1, 1), sigma, np.float32))
        backend.filter(upload(planes), None, groups, noise, spec, sums)
        results.append(backend.average(sums, spec))
    np.testing.assert_allclose(results[0].get(), results[1], atol=0.15)


@given(st.data(), st.integers(1, 16), st.sampled_from(RULES), st.booleans())
def test_any_shape_of_group(data, size, rule, centred):
    count = data.draw(st.integers(1, 256 if size <= 8 else 70))
    columns = data.draw(st.sampled_from([1, min(5, count), count]))
    spec = GroupSpec(size, count, 0, (1.0,), columns, centred=centred, rule=rule)
    photo = noisy(16 * size, 16 * size).reshape(16, size, 16, size).swapaxes(1, 2)
    with emulated_cupy() as cupy:
        assert_group_matches(cupy, photo.reshape(-1, size, size)[:count] - 100, spec)


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 1e-3, 1.1e-2])
@pytest.mark.parametrize("cluster", [2, 6, 24])
def test_close_singular_values(cupy, gap, cluster):
    generator = np.random.default_rng(cluster)
    left, right = (np.linalg.qr(generator.standard_normal((n, 24)))[0] for n in (40, 25))
    spectrum = 900 * 0.6 ** (np.arange(24) // cluster) * (1 - gap * (np.arange(24) % cluster))
    spec = GroupSpec(5, 40, 0, (0.1,), 1, centred=False, rule="nnm")
    assert_group_matches(cupy, (left * spectrum) @ right.T, spec)
