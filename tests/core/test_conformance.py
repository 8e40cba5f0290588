"""One suite holds every back end, SIMD target and solver to the NumPy statement of the maths."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.backends.cpu import CpuBackend
from rrc_gpu.backends.driver import fit_to_image, grid_axis, run_pass
from rrc_gpu.backends.interface import Groups, GroupSpec, MergeSpec
from rrc_gpu.backends.reference import NumpyBackend, pixel_indices
from rrc_gpu.backends.resampling import SAME, averaging, blurring, cubic, enlarging, linear
from rrc_gpu.denoising.loops import PaperLoop
from rrc_gpu.denoising.transforms import Site
from rrc_gpu.presets.paper import paper_row
from tests.gpu.emulated.backends import to_host
from tests.support import GOLDEN, add_noise, colour_photo, grey_photo, psnr, rms, slow_except

from .conftest import NOT_EMULATED, OPENERS

slow_if_emulated = pytest.mark.parametrize(
    "backend", slow_except(OPENERS, *NOT_EMULATED), indirect=True
)
NUMPY = NumpyBackend()
SIGMA = 20.0
SPEC = GroupSpec(6, 40, 7, (4.0,), reference_columns=4, reference_gain=1.2)
PAPER = GroupSpec(7, 60, 25, (0.9,), reference_columns=60, centred=False, kaiser_beta=0.0)
DEEP = GroupSpec(4, 30, 3, (2.0,), 4, patch_depth=3, frame_radius=3, tracking_radius=2)


def noisy(height=26, width=29):
    return add_noise(grey_photo(height, width) - 128, SIGMA)[None]


def film(frames=7, height=19, width=21, channels=1):
    """A pan of two pixels a frame. Whole numbers keep rounding from changing a track."""
    scene = grey_photo(height + frames, width + 2 * frames) - 128
    clean = np.stack([scene[t : t + height, 2 * t : 2 * t + width] for t in range(frames)])
    return np.rint(add_noise(np.stack([clean] * channels), SIGMA))


def stripes():
    return np.broadcast_to(np.arange(29, dtype=np.float32) % 3 * 50, (1, 26, 29)).copy()


def symmetric():
    """Its groups have pairs of equal singular values."""
    y, x = np.mgrid[:26, :29]
    return (80 * np.cos(x * np.pi / 3) + 80 * np.cos(y * np.pi / 3)).astype(np.float32)[None]


def hot_pixel():
    planes = noisy()
    planes[0, 11, 13] = 2e4
    return planes


CASES = {
    "photograph": (noisy, SPEC),
    "fewer patches than pixels": (noisy, replace(SPEC, patch_size=7, group_size=18)),
    "small patches": (noisy, replace(SPEC, patch_size=5, group_size=72, search_radius=31)),
    "paper": (noisy, PAPER),
    "largest preset group": (
        lambda: noisy(19, 20),
        replace(PAPER, patch_size=9, group_size=100, reference_columns=100),
    ),
    "nearness": (noisy, replace(SPEC, nearness=1.5, reference_columns=1)),
    "no reference": (noisy, replace(SPEC, reference_gain=0.0)),
    "all noise": (lambda: add_noise(np.zeros((1, 20, 22)), 1), replace(SPEC, reference_gain=0.0)),
    "wnnm": (noisy, replace(SPEC, rule="wnnm", shrinkage=(2.8,))),
    "nnm": (noisy, replace(SPEC, rule="nnm", shrinkage=(0.8,))),
    "colour": (
        lambda: add_noise(colour_photo(20, 22).transpose(2, 0, 1).copy() - 128, SIGMA),
        replace(SPEC, shrinkage=(4.0, 8.0, 6.0)),
    ),
    "bright flat ground": (lambda: add_noise(np.full((1, 20, 22), 3e4), SIGMA), SPEC),
    "constant": (lambda: np.full((1, 20, 22), 7, np.float32), SPEC),
    "zero": (lambda: np.zeros((1, 20, 22), np.float32), PAPER),
    "rank-deficient": (stripes, SPEC),
    "equal singular values": (symmetric, replace(SPEC, reference_gain=0.0)),
    "hot pixel": (hot_pixel, SPEC),
    "one pixel": (lambda: noisy(1, 1), SPEC),
    "one row": (lambda: noisy(1, 23), SPEC),
    "one patch": (lambda: noisy(5, 5), SPEC),
    "narrow": (lambda: noisy(31, 7), SPEC),
    "deep patches": (film, DEEP),
    "flat patches in a film": (lambda: film(4), replace(DEEP, patch_size=6, patch_depth=1)),
    "wide tracking": (lambda: film(3), replace(DEEP, patch_depth=2, tracking_radius=7)),
    "nearness in a film": (lambda: film(4), replace(DEEP, nearness=0.7)),
    "colour film": (lambda: film(4, 12, 13, 2), replace(DEEP, shrinkage=(2.0, 4.0))),
    "fewer frames than a patch": (lambda: film(2, 12, 13), DEEP),
    "independent frames": (lambda: film(3, 14, 15), SPEC),
    "tall groups in a film": (film, replace(DEEP, group_size=11, reference_columns=1)),
    "constant film": (lambda: np.full((1, 5, 9, 9), 7, np.float32), replace(DEEP, search_radius=1)),
}


TALL = replace(SPEC, patch_size=8, group_size=13, reference_columns=1)
CASES |= {
    f"{name}, in tall groups": (CASES[name][0], replace(TALL, **changes))
    for name, changes in {
        "photograph": {},
        "no reference": {"reference_gain": 0.0},
        "paper": {"centred": False},
        "colour": {"shrinkage": (4.0, 8.0, 6.0), "reference_gain": 0.0},
        "bright flat ground": {"reference_gain": 0.0, "shrinkage": (1.5,)},
        "constant": {},
        "rank-deficient": {},
        "equal singular values": {"reference_gain": 0.0},
    }.items()
}


def marks_of(backend, name):
    is_quick = backend in NOT_EMULATED or name in ("photograph", "deep patches", "one pixel")
    return () if is_quick else pytest.mark.slow


every_case = pytest.mark.parametrize(
    ("backend", "name"),
    [
        pytest.param(backend, name, marks=marks_of(backend, name))
        for backend in OPENERS
        for name in CASES
    ],
    indirect=["backend"],
)


@cache
def case(name):
    make, spec = CASES[name]
    planes = np.ascontiguousarray(make())
    spec = fit_to_image(spec, *planes.shape[-2:], *planes.shape[1:-2])
    axes = [grid_axis(side, spec.patch_size, 5, 2) for side in planes.shape[-2:]]
    axes += [grid_axis(frames, spec.patch_depth, 3) for frames in planes.shape[1:-2]]
    shape = NUMPY.grid(*axes).shape
    generator = np.random.default_rng(1)
    sigma = (SIGMA * generator.uniform(0.7, 1.1, (len(planes), *shape))).astype(np.float32)
    bandwidth = 0.3 * sigma[0] ** 2
    groups = NUMPY.search(planes[0], NUMPY.grid(*axes), bandwidth, spec)
    return planes, spec, axes, sigma, bandwidth, groups


def search(backend, name):
    planes, spec, axes, _, bandwidth, _ = case(name)
    upload = backend.xp.asarray
    found = backend.search(upload(planes[0]), backend.grid(*axes), upload(bandwidth), spec)
    return Groups(*map(to_host, found))


def filtered(backend, name):
    planes, spec, axes, sigma, _, groups = case(name)
    upload = backend.xp.asarray
    planes = upload(planes)
    sums = backend.accumulator(planes)
    groups = Groups(*map(upload, groups))
    backend.filter(planes, backend.grid(*axes), groups, upload(sigma), spec, sums)
    result = backend.average(sums, spec)
    return result if backend is NUMPY else to_host(result)


@every_case
def test_search_finds_the_nearest_patches(backend, name):
    planes, spec, _, _, _, expected = case(name)
    found = search(backend, name)

    def distances(groups):
        indices = pixel_indices(groups.positions, spec, planes.shape)
        patches = planes[0].ravel()[indices].astype(np.float64)
        return np.square(patches - patches[..., :1, :]).mean(axis=-1)

    assert found.positions.dtype == np.int32
    np.testing.assert_array_equal(found.positions[..., 0], expected.positions[..., 0])
    assert (np.diff(np.sort(found.positions), axis=-1) > 0).all()
    # Rounding may swap two patches that are equally near, but no others.
    np.testing.assert_allclose(distances(found), distances(expected), rtol=1e-4, atol=1e-2)
    if spec.has_reference:
        np.testing.assert_allclose(found.weights, expected.weights, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("name", ["constant", "zero", "rank-deficient", "constant film"])
def test_ties_go_the_same_way(backend, name):
    np.testing.assert_array_equal(
        search(backend, name).positions[..., :24], case(name)[-1].positions[..., :24]
    )


@cache
def filtered_by_numpy(name):
    return filtered(NUMPY, name)


@every_case
def test_filter_shrinks_and_aggregates(backend, name):
    result, expected = filtered(backend, name), filtered_by_numpy(name)
    assert result.dtype == np.float32
    # A float32 Gram matrix resolves about 1/4000 of a group's norm.
    tolerance = 0.3 if name == "hot pixel" else 0.05
    assert rms(result, expected) < tolerance
    assert np.abs(result - expected).max() < 10 * tolerance


@pytest.mark.parametrize("size", range(1, 17))
def test_small_groups_of_any_geometry(cpu_target, size):
    """The core has code of its own for each size, and for tall groups and narrow windows."""
    generator, backend = np.random.default_rng(size), CpuBackend(2, cpu_target)
    planes = film(3, 30, 75)
    for reference_gain in 0.0, 1.2:
        patches, radius = map(int, generator.integers(1, (max(size, 3), 9)))
        depth = int(generator.integers(1, 3)) if size < 12 else 1
        spec = replace(DEEP, patch_size=size, group_size=patches, search_radius=radius)
        spec = replace(spec, patch_depth=depth, reference_columns=1, reference_gain=reference_gain)
        axes = [grid_axis(side, size, 7) for side in planes.shape[-2:]]
        grid = NUMPY.grid(*axes, grid_axis(3, depth, 1))
        sigma, bandwidth = np.float32(SIGMA), np.full(grid.shape, 100, np.float32)
        groups = [each.search(planes[0], grid, bandwidth, spec) for each in (backend, NUMPY)]
        assert np.mean(groups[0].positions == groups[1].positions) > 0.9 or size < 3
        sums = []
        for each in backend, NUMPY:
            sums.append(each.accumulator(planes))
            each.filter(planes, grid, groups[0], np.full((1, *grid.shape), sigma), spec, sums[-1])
        assert rms(backend.average(sums[0], spec), NUMPY.average(sums[1], spec)) < 0.05


@pytest.mark.parametrize("name", ["colour", "colour film"])
def test_residual_power(backend, name):
    planes, spec, axes, *_ = case(name)
    patch = spec.patch_size, spec.patch_depth
    other = add_noise(planes, 5, seed=3)
    upload = backend.xp.asarray
    power = backend.residual_power(upload(planes), upload(other), backend.grid(*axes), *patch)
    expected = NUMPY.residual_power(planes, other, NUMPY.grid(*axes), *patch)
    np.testing.assert_allclose(to_host(power), expected, rtol=1e-4)


@pytest.mark.parametrize("soft", [False, True])
def test_projection(backend, soft):
    generator = np.random.default_rng(2)
    plane = noisy(24, 40)[0]
    levels = generator.integers(-2, 3, (3, 5, 8, 8)).astype(np.int16)
    table = generator.integers(1, 60, (8, 8)).astype(np.float32)
    uploaded = map(backend.xp.asarray, (plane, levels, table))
    result = backend.project(*uploaded, 0.3, 0.45, soft)
    expected = NUMPY.project(plane, levels, table, 0.3, 0.45, soft)
    np.testing.assert_allclose(to_host(result), expected, atol=2e-3)


def test_a_track_follows_the_motion():
    scene = np.random.default_rng(0).normal(0, 50, (24, 40)).astype(np.float32)
    guide = np.stack([scene[:, 2 * t : 2 * t + 24] for t in range(7)])
    grid = NUMPY.grid(*np.int32([[10], [10], [3]]))
    spec = replace(DEEP, patch_depth=1, group_size=7)
    (found,) = NUMPY.search(guide, grid, np.ones((1, 1, 1)), spec).positions.reshape(1, -1)
    corners = set(zip(*np.unravel_index(found, guide.shape), strict=True))
    assert corners == {(t, 10, 16 - 2 * t) for t in range(7)}


def test_an_image_is_a_stack_of_one_frame(backend):
    planes, spec, axes, *_ = case("independent frames")
    planes, sigma = backend.xp.asarray(planes), backend.xp.full((), SIGMA, np.float32)
    together = run_pass(backend, planes, backend.grid(*axes), sigma, sigma * 6, spec)
    alone = run_pass(backend, planes[:, 1].copy(), backend.grid(*axes[:2]), sigma, sigma * 6, spec)
    np.testing.assert_array_equal(to_host(together)[:, 1], to_host(alone))


@pytest.mark.parametrize("frames", [(), (np.int32([0, 1]),)], ids=["image", "stack"])
@slow_if_emulated
def test_bits_do_not_depend_on_the_run_or_the_strip_size(backend, monkeypatch, frames):
    planes = backend.xp.asarray(film(3, 23, 24) if frames else noisy(23, 24))
    spec = GroupSpec(4, 12, 4, (4.0,), 4)
    spec = replace(spec, patch_depth=2, frame_radius=1, tracking_radius=1) if frames else spec
    grid = backend.grid(grid_axis(23, 4, 2), grid_axis(24, 4, 2), *frames)
    sigma = backend.xp.full((), SIGMA, np.float32)
    results = []
    for strip in (10**6, 130, 88, 1):
        monkeypatch.setattr(backend, "strip_size", lambda *_, strip=strip: strip)
        results.append(to_host(run_pass(backend, planes, grid, sigma, sigma * 6, spec)))
        np.testing.assert_array_equal(results[-1], results[0])


@cache
def preset_case(preset, colour):
    height, width = (12, 13) if preset == "paper" else (20, 22)
    clean = colour_photo(height, width) if colour else grey_photo(height, width)
    options = {"preset": preset, "channel_axis": -1 if colour else None}
    image = add_noise(clean, SIGMA)
    return clean, image, options, rrc_gpu.denoise(image, SIGMA, backend="numpy", **options)


@pytest.mark.parametrize(
    ("preset", "colour"),
    [("fast", False), ("balanced", False), ("best", False), ("paper", False), ("balanced", True)],
)
@slow_if_emulated
def test_presets_agree(backend, preset, colour):
    clean, image, options, expected = preset_case(preset, colour)
    result = rrc_gpu.denoise(image, SIGMA, backend=backend, **options)
    # Near-ties in the search let runs drift apart over the passes.
    assert rms(result, expected) < 0.4
    assert psnr(result, clean) == pytest.approx(psnr(expected, clean), abs=0.1)


@slow_if_emulated
def test_first_pass_matches_the_authors_code(backend):
    golden = np.load(GOLDEN / "denoise_sigma20.npz")
    sigma = backend.xp.full((1, 1, 1), 20, np.float32)
    passes = PaperLoop(paper_row(20)).iterates(
        Site(backend), backend.xp.asarray(golden["noisy"][None]), sigma
    )
    assert rms(to_host(next(passes))[0], golden["after_pass_1"]) <= 0.02


@pytest.mark.parametrize("shape", [(1, 20, 22), (2, 13, 17), (2, 3, 9, 6), (1, 1, 5), (1, 2, 1)])
@pytest.mark.parametrize("mapped", [False, True])
def test_the_pyramids_steps(backend, shape, mapped):
    rng, host, upload = np.random.default_rng(0), NumpyBackend(), backend.xp.asarray
    fine = (rng.normal(0, 1, shape) * np.linspace(0.2, 4, shape[-1]) + 50).astype(np.float32)
    coarse = host.halve(fine + rng.normal(0, 1, shape).astype(np.float32))
    sigma = rng.uniform(10, 30, coarse.shape if mapped else (*shape[:-2], 1, 1)).astype(np.float32)
    assert to_host(backend.halve(upload(fine))) == pytest.approx(host.halve(fine), abs=1e-4)
    merged, expected, spec = upload(fine.copy()), fine.copy(), MergeSpec(0.08, 0.15, 0.2)
    backend.merge(merged, upload(coarse), upload(sigma), spec)
    host.merge(expected, coarse, sigma, spec)
    assert to_host(merged) == pytest.approx(expected, abs=1e-3)
    assert np.abs(expected - fine).max() > 0.01


@pytest.mark.parametrize("shape", [(2, 13, 18), (1, 1), (2, 2, 3, 35)])
@pytest.mark.parametrize(
    ("down", "across"),
    [
        (averaging(2), averaging(8)),
        (enlarging(2, cubic), enlarging(2, linear)),
        (SAME, enlarging(3, cubic)),
        (blurring([0.1, 0.2, 0.7]), averaging(2)._replace(first=-1)),
    ],
)
def test_resampling(backend, shape, down, across):
    def matrix(taps, side):
        """One short, so that the last phase is cut."""
        phases = len(taps.weights)
        result = np.zeros((max(-(-side // taps.step) * phases - 1, 1), side))
        for output, row in enumerate(result):
            for k, weight in enumerate(taps.weights[output % phases]):
                row[np.clip(output // phases * taps.step + taps.first + k, 0, side - 1)] += weight
        return result

    planes = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
    expected = matrix(down, shape[-2]) @ planes @ matrix(across, shape[-1]).T
    found = backend.resample(backend.xp.asarray(planes), down, across, expected.shape[-2:])
    assert found.dtype == np.float32 and to_host(found) == pytest.approx(expected, abs=1e-3)
