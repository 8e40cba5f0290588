"""The kernels beyond the conformance suite's shapes: strips, tracks, slabs and close spectra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrc_gpu.backends.cuda import launches, open_device
from rrc_gpu.backends.driver import fit_to_image
from rrc_gpu.backends.interface import RULES, Groups, GroupSpec
from rrc_gpu.backends.reference import NumpyBackend
from tests.support import slow_except

from .backends import emulated_cupy
from .support import SIGMA, noisy

NUMPY = NumpyBackend()


def assert_search_matches(cupy, shape, levels, axes, spec):
    """Whole numbers make the distances exact, and few levels make many of them equal."""
    guide = np.random.default_rng(0).integers(0, levels, shape).astype(np.float32)
    axes, backend = list(map(np.array, axes)), open_device(None, waits=False)
    bandwidth = np.full(NUMPY.grid(*axes).shape, 900, np.float32)
    found = backend.search(cupy.asarray(guide), backend.grid(*axes), cupy.asarray(bandwidth), spec)
    expected = NUMPY.search(guide, NUMPY.grid(*axes), bandwidth, spec)
    np.testing.assert_array_equal(found.positions.get(), expected.positions)
    np.testing.assert_allclose(found.weights.get(), expected.weights, rtol=1e-4)


@pytest.mark.parametrize(("patches", "radius"), [(256, 64), (1, 64), (40, 32), (64, 15), (1, 0)])
@pytest.mark.parametrize("levels", [1, 3, 200])
@pytest.mark.slow
def test_search_in_strips_and_among_ties(cupy, patches, radius, levels):
    spec = GroupSpec(4, patches, radius, (1.0,), 1)
    assert_search_matches(cupy, (140, 135), levels, ([0, 70, 136], [66]), spec)


def test_nearness_is_measured_across_strips(cupy):
    spec = GroupSpec(4, 40, 64, (1.0,), 1, nearness=2.0)
    assert_search_matches(cupy, (140, 135), 200, ([70, 136], [66]), spec)


def test_a_strip_with_fewer_candidates_than_a_group(cupy):
    assert_search_matches(cupy, (140, 4), 200, ([0, 70], [0]), GroupSpec(4, 65, 64, (1.0,), 1))


@pytest.mark.parametrize(
    ("depth", "patches", "radius", "frame_radius", "tracking_radius"),
    [
        (2, 256, 64, 8, 7),
        (1, 256, 0, 8, 7),
        (3, 56, 7, 4, 3),
        (1, 9, 0, 8, 0),
        (16, 20, 2, 1, 1),
        (3, 20, 40, 0, 3),
    ],
)
@pytest.mark.parametrize("levels", slow_except([1, 2, 200], 2))
def test_tracks(cupy, depth, patches, radius, frame_radius, tracking_radius, levels):
    spec = GroupSpec(4, patches, radius, (1.0,), 1, patch_depth=depth)
    spec = replace(spec, frame_radius=frame_radius, tracking_radius=tracking_radius)
    frames, height, width = shape = 16 + depth, 60, 23
    axes = [0, 33], [width - 4], [0, 8, frames - depth]
    assert_search_matches(cupy, shape, levels, axes, fit_to_image(spec, height, width, frames))


def assert_group_matches(cupy, patches, spec, sigma=SIGMA):
    """Filter one group of patches (m, q, p, p) that lie below one another."""
    size, count = spec.patch_size, spec.group_size
    layers = patches.reshape(count, spec.patch_depth, size, size).swapaxes(0, 1)
    planes = np.ascontiguousarray(layers.reshape(1, spec.patch_depth, -1, size), np.float32)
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
    count = data.draw(st.integers(1, 256 if size <= 5 else 40))
    columns = data.draw(st.sampled_from([1, min(5, count), count]))
    spec = GroupSpec(size, count, 0, (1.0,), columns, centred=centred, rule=rule)
    photo = noisy(16 * size, 16 * size).reshape(16, size, 16, size).swapaxes(1, 2)
    with emulated_cupy() as cupy:
        assert_group_matches(cupy, photo.reshape(-1, size, size)[:count] - 100, spec)


@pytest.mark.parametrize(
    ("depth", "size", "count"), [(256, 1, 9), (16, 4, 256), (4, 8, 70), (3, 4, 56), (2, 3, 1)]
)
def test_deep_groups(cupy, depth, size, count):
    spec = GroupSpec(size, count, 0, (1.0,), min(4, count), patch_depth=depth)
    assert_group_matches(cupy, noisy(count, spec.pixels) - 100, spec)


@pytest.mark.parametrize("count", slow_except([32, 33, 64, 65, 128], 33))
def test_the_sides_at_which_a_row_takes_more_lanes(count):
    spec = GroupSpec(12, count, 0, (1.0,), 1)
    assert launches.filter_launch(spec, 163 << 10)
    with emulated_cupy(shared_limit=163 << 10) as cupy:
        assert_group_matches(cupy, noisy(count, spec.pixels) - 100, spec)


def test_a_group_leaves_as_soon_as_nothing_can_survive(cupy, machine):
    spec = GroupSpec(5, 20, 0, (1.0,), 1, reference_gain=0.0)
    noise, chains = np.random.default_rng(0).normal(0, SIGMA, (20, 25)), []
    for scale in (0.1, 0.3, 1):  # the energy is below the cut-off, the spectrum is, neither is
        assert_group_matches(cupy, scale * noise, spec)
        chains.append(next(run for run in machine.launches[::-1] if run.kernel == "filter").chains)
    assert ["tridiagonalise" in steps for steps in chains] == [False, True, True]
    assert ["eigenvectors" in steps for steps in chains] == [False, False, True]


@pytest.mark.parametrize("gap", [0, 1e-7, 1e-6, 1e-5, 3e-5, 1e-4, 1e-3, 1.1e-2])
@pytest.mark.parametrize("cluster", [2, 6, 24])
def test_close_singular_values(cupy, gap, cluster):
    generator = np.random.default_rng(cluster)
    left, right = (np.linalg.qr(generator.standard_normal((n, 24)))[0] for n in (40, 25))
    spectrum = 900 * 0.6 ** (np.arange(24) // cluster) * (1 - gap * (np.arange(24) % cluster))
    spec = GroupSpec(5, 40, 0, (0.1,), 1, centred=False, rule="nnm")
    assert_group_matches(cupy, (left * spectrum) @ right.T, spec)
