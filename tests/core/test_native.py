"""What only the native core has: threads, targets, and a boundary with C++."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rrc_gpu
from rrc_gpu.backends.cores import cpu_quotas, usable_cores
from rrc_gpu.backends.cpu import CpuBackend
from rrc_gpu.backends.driver import fit_to_image, grid_axis, run_pass
from rrc_gpu.backends.interface import RULES, GroupSpec
from rrc_gpu.backends.reference import NumpyBackend
from tests.support import add_noise, colour_photo, grey_photo, rms

pytestmark = pytest.mark.usefixtures("native")
NOISY = add_noise(grey_photo(), 25)


def test_bits_do_not_depend_on_threads_or_strips(cpu_target):
    image = add_noise(colour_photo(90, 110), 25)
    results = []
    for workers, strip in ((1, 10**6), (2, 10**6), (7, 200), (3, 64)):
        backend = CpuBackend(workers, cpu_target)
        backend.strip_size = lambda *_, strip=strip: strip
        results.append(rrc_gpu.denoise(image, 25, channel_axis=-1, preset="fast", backend=backend))
        np.testing.assert_array_equal(results[-1], results[0])


@given(
    height=st.integers(1, 40),
    width=st.integers(1, 40),
    patch=st.integers(1, 16),
    group=st.sampled_from([1, 2, 3, 7, 33, 130, 256]),
    radius=st.sampled_from([0, 1, 8, 20, 64]),
    columns=st.sampled_from([1, 4, 256]),
    rule=st.sampled_from(RULES),
)
def test_any_geometry_matches_numpy(cpu_target, height, width, patch, group, radius, columns, rule):
    planes = add_noise(grey_photo(height, width) - 128, 20)[None]
    spec = GroupSpec(patch, group, radius, (1.0,), min(columns, group), rule=rule)
    spec = fit_to_image(spec, height, width)
    axes = [grid_axis(side, spec.patch_size, 16) for side in (height, width)]
    result, expected = (
        run_pass(backend, planes, backend.grid(*axes), np.float32(20), np.float32(200), spec)
        for backend in (CpuBackend(2, cpu_target), NumpyBackend())
    )
    assert rms(result, expected) < 0.1


@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 20), st.integers(1, 20)),
    patch=st.tuples(st.integers(1, 4), st.integers(1, 8)),
    group=st.sampled_from([1, 7, 60]),
    radii=st.tuples(st.integers(0, 8), st.integers(0, 8), st.integers(0, 7)),
)
def test_any_depth_matches_numpy(cpu_target, shape, patch, group, radii):
    planes = np.random.default_rng(0).normal(0, 30, (1, *shape)).astype(np.float32)
    depth = {"patch_depth": patch[0], "frame_radius": radii[1], "tracking_radius": radii[2]}
    spec = fit_to_image(
        GroupSpec(patch[1], group, radii[0], (1.0,), 1, **depth), *shape[1:], shape[0]
    )
    axes = [grid_axis(side, spec.patch_size, 8) for side in shape[1:]]
    axes.append(grid_axis(shape[0], spec.patch_depth, 4))
    result, expected = (
        run_pass(backend, planes, backend.grid(*axes), np.float32(20), np.float32(2000), spec)
        for backend in (CpuBackend(2, cpu_target), NumpyBackend())
    )
    assert rms(result, expected) < 0.1


def test_calls_from_several_threads():
    images = [add_noise(grey_photo(), 25, seed) for seed in range(8)]

    def restore(image):
        return rrc_gpu.denoise(image, 25, preset="fast", backend="cpu", workers=2)

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(restore, images)), list(map(restore, images)))


def test_calls_after_fork():
    script = """
import os, sys, numpy, rrc_gpu
image = numpy.random.default_rng(0).normal(size=(96, 96))
expected = rrc_gpu.denoise(image, 1, backend="cpu", workers=3)
for child_denoises in (True, False):
    if os.fork() == 0:
        result = rrc_gpu.denoise(image, 1, backend="cpu", workers=3) if child_denoises else expected
        sys.exit(0 if (result == expected).all() else 1)
    assert os.wait()[1] == 0
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_ctrl_c_stops_at_the_next_strip():
    calls = []

    def interrupt(done):
        calls.append(done)
        signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            rrc_gpu.denoise(
                np.tile(NOISY, (20, 20)), 25, backend="cpu", workers=1, progress=interrupt
            )
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(calls) == 1
    assert calls[0] < 0.05


def test_the_callers_denormals_survive():
    rrc_gpu.denoise(NOISY, 25, backend="cpu")
    assert np.float32(1e-30) * np.float32(1e-10) > 0


def test_the_binding_refuses_a_grid_outside_the_image():
    backend, spec = CpuBackend(1), GroupSpec(6, 8, 5, (1.0,), 4)
    grid = backend.grid(np.int32([0, 59]), np.int32([0]))
    with pytest.raises(ValueError, match="leaves the image"):
        backend.search(NOISY, grid, np.ones((2, 1), np.float32), spec)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_affinity_limits_the_threads():
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert usable_cores() == CpuBackend().workers == 1
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize(
    ("membership", "files", "quotas"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, [1.5]),
        ("0::/", {"cpu.max": "max 100000"}, []),
        ("0::/jobs/7", {"jobs/cpu.max": "400000 100000", "jobs/7/cpu.max": "max 100000"}, [4]),
        (
            "3:cpu,cpuacct:/",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            [0.5],
        ),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_container_quotas_are_read(tmp_path, membership, files, quotas):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(cpu_quotas(tmp_path, tmp_path / "membership")) == quotas
