"""Self-checks, commands, streams, threads and memory."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

import rrc_gpu
from rrc_gpu.backends.cuda import open_device
from rrc_gpu.engine.self_check import RARER_CALLS, WHOLE_CALLS
from tests.gpu.visibility import ON_SOFTWARE_DEVICE
from tests.support import slow_except

from .support import (
    COLOUR,
    SIDE,
    SIGMA,
    assert_denoises_like_the_cpu,
    assert_same_change,
    colour,
    decoded,
    grey,
    jpeg,
    noisy,
    pan,
    python,
    textured,
    whole,
)

pytestmark = pytest.mark.gpu


@pytest.mark.slow
@pytest.mark.parametrize("name", WHOLE_CALLS | RARER_CALLS)
def test_self_checks_pass(name):
    assert (WHOLE_CALLS | RARER_CALLS)[name](open_device(None, waits=False)) is None


@pytest.mark.slow
def test_doctor():
    report = python("-m", "rrc_gpu", "doctor")
    assert "cuda: ready" in report
    assert "auto chooses cuda" in report


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verb", "names", "options"),
    [
        ("denoise", ["a.png"], []),
        ("denoise", ["a.png", "b.png", "c.png"], ["--sigma", SIGMA]),
        ("deblock", ["a.jpg"], []),
    ],
    ids=["file", "folder", "deblock"],
)
def test_commands(tmp_path, monkeypatch, verb, names, options):
    for folder in ("in", "cuda", "cpu"):
        (tmp_path / folder).mkdir()
    for i, name in enumerate(names):
        picture = (textured if verb == "deblock" else noisy)((grey, colour)[i % 2](SIDE, 9 * i))
        Image.fromarray(whole(picture)).save(tmp_path / "in" / name, quality=20)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOFTGPU_REPORT", str(counts := tmp_path / "counts"))
    for backend in ("cuda", "cpu"):
        source, target = ("in", backend) if names[1:] else (f"in/{names[0]}", f"{backend}/a.png")
        python("-m", "rrc_gpu", verb, source, "-o", target, "--backend", backend, *options)
    for name in names:
        paths = (next(tmp_path.glob(f"{each}/{name[0]}.*")) for each in ("cuda", "cpu", "in"))
        assert_same_change(*(decoded(path.read_bytes()) for path in paths))
    if ON_SOFTWARE_DEVICE:
        assert any("launches" in json.loads(line) for line in counts.read_text().splitlines())


@pytest.mark.parametrize("sigma", slow_except([SIGMA, None], SIGMA))
def test_all_work_is_on_the_callers_stream(cupy, software_device, sigma):
    image = noisy(grey())
    rrc_gpu.denoise(image[:24, :24], sigma, backend="cuda", preset="draft")  # past the self-checks
    with cupy.cuda.Stream(non_blocking=True) as stream:
        before = software_device.counts.copy()
        assert_denoises_like_the_cpu(cupy.asarray(image), sigma)
    used = {key for key in software_device.counts - before if key.startswith("work on")}
    assert used == {f"work on stream {stream.ptr:#x}"}


@pytest.mark.parametrize("shared", slow_except([False, True], True), ids=["apart", "one back end"])
def test_threads_with_their_own_streams_get_the_same_bits(cupy, shared):
    backend = open_device(None, waits=True) if shared else "cuda"

    def work(image):
        with cupy.cuda.Stream(non_blocking=True):
            return rrc_gpu.denoise(image, backend=backend)

    images = noisy(pan(grey, 3, 32, step=20))
    with ThreadPoolExecutor(3) as threads:
        np.testing.assert_array_equal(list(threads.map(work, images)), list(map(work, images)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "kernel", "side", "limit"),
    [("fused", "filter", 96, 450_000), ("eigh", "scatter", 40, 4_000_000)],
)
def test_little_memory_gives_the_same_bits(cupy, monkeypatch, solver, kernel, side, limit):
    backend, image, pool = (
        open_device(None, True, solver),
        noisy(grey(side)),
        cupy.cuda.MemoryPool(),
    )
    launch, launched = backend._launch, []
    monkeypatch.setattr(backend, "_launch", lambda *a: (launched.append(a[0].kernel), launch(*a)))
    wanted = rrc_gpu.denoise(image, SIGMA, backend=backend)
    roomy_bands = launched.count(kernel)
    launched.clear()
    pool.set_limit(limit)
    monkeypatch.setattr(cupy, "get_default_memory_pool", lambda: pool)
    with cupy.cuda.using_allocator(pool.malloc):
        np.testing.assert_array_equal(rrc_gpu.denoise(image, SIGMA, backend=backend), wanted)
    assert launched.count(kernel) > roomy_bands


CALLS = {
    "batch": lambda film: rrc_gpu.denoise(film, SIGMA, backend="cuda", **COLOUR),
    "stack": lambda film: rrc_gpu.denoise(film, SIGMA, stack_axis=0, backend="cuda", **COLOUR),
    "best": lambda film: rrc_gpu.denoise(film[0], SIGMA, preset="best", backend="cuda", **COLOUR),
    "paper": lambda film: rrc_gpu.denoise(
        film[0, :16, :16, 0], SIGMA, preset="paper", backend="cuda"
    ),
    "deblock": lambda film: rrc_gpu.deblock(jpeg(film[0]), backend="cuda"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_bits_depend_on_neither_the_order_of_threads_nor_stale_memory(
    cupy, software_device, monkeypatch, name
):
    film = noisy(pan(colour, 3, 24))
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        wanted = CALLS[name](film)
    monkeypatch.setattr(software_device, "order", "shuffle")
    with cupy.cuda.using_allocator(None):
        np.testing.assert_array_equal(CALLS[name](film), wanted)
