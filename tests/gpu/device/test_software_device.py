"""The software device computes what NumPy does, and catches what a GPU might let pass."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from rrc_gpu.backends.cuda import kernels, open_device
from tests.support import ROOT, slow_except

pytestmark = [pytest.mark.gpu, pytest.mark.usefixtures("software_device")]

OPERATIONS = {
    "arithmetic": lambda xp, x, n: (x * 2 + 1)[::2, ::-3] / 7,
    "float32 functions": lambda xp, x, n: (
        xp.exp(x / 4) + xp.sin(x * 1e6) + xp.log(abs(x)) + abs(x) ** 0.3
    ),
    "float64 functions": lambda xp, x, n: (
        xp.exp(n / 999) + xp.cos(n * 1e12) + xp.log(abs(n) + 0.5) + xp.sqrt(abs(n))
    ),
    "float16": lambda xp, x, n: x.astype(np.float16) * np.float16(3),
    "integers": lambda xp, x, n: (n // 7 + n % 13 + (n >> 2) ^ n * n).astype(np.int16),
    "rounding": lambda xp, x, n: xp.rint(x * 20).clip(0, 255).astype(np.uint8),
    "reductions": lambda xp, x, n: xp.stack(
        [x.sum(axis=1), x.max(axis=1), x.std(axis=1), x.argmin(axis=1)]
    ),
    "scans": lambda xp, x, n: xp.concatenate([n.cumsum(), xp.flatnonzero(x > 1)]),
    "indexing": lambda xp, x, n: xp.pad(x, 3, "symmetric")[n % 37, n % 70],
    "sort": lambda xp, x, n: xp.sort(x, axis=0) + xp.argsort(x),
    "products": lambda xp, x, n: (
        (x @ x.T)[:10, :7] + (x.reshape(37, 10, 7) @ x[:7, :7]).sum(axis=0)
    ),
    "fft": lambda xp, x, n: xp.fft.irfft2(xp.fft.rfft2(x) * 2, x.shape) + xp.fft.fft(x).imag,
    "svd": lambda xp, x, n: xp.stack(
        [xp.linalg.svd(x[:36].reshape(2, k, -1)[..., :20], compute_uv=False) for k in (28, 36)]
    ),
    "eigh": lambda xp, x, n: xp.linalg.eigvalsh(x[:36, :9].reshape(4, 9, 9)),
}
# A kernel's body, its launch, and the error.
FAULTS = {
    "global overrun": ("x[t + 1] = 0;", {}, "IllegalAddress"),
    "global underrun": ("x[0] = x[t - 1000000];", {}, "IllegalAddress"),
    "shared overrun": ("s[t + 1] = x[t]; __syncthreads(); x[t] = s[t];", {}, "IllegalAddress"),
    "misaligned vector": ("*(float4*)(x + 1) = *(float4*)(x + 8);", {}, "MisalignedAddress"),
    "deadlock": (
        "if (t) __syncthreads(); else x[0] = __shfl_sync(~0u, x[1], 1);",
        {},
        "LaunchFailure",
    ),
    "too many threads": ("", {"threads": 1025}, "INVALID_VALUE"),
    "shared memory without opting in": ("", {"shared_bytes": (48 << 10) + 4}, "INVALID_VALUE"),
    "unknown instruction": ('asm volatile("pmevent 1;");', {}, "INVALID_PTX"),
}
LANES = np.arange(32)


@pytest.fixture
def exact_bounds(cupy):
    """CuPy's pool rounds sizes up, which would hide a small overrun."""
    with cupy.cuda.using_allocator(None):
        yield


@pytest.fixture
def launch(cupy, exact_bounds):
    def launch(body, threads=32, shared_bytes=128):
        source = (
            'extern "C" __global__ void planted(float* x) '
            f"{{ extern __shared__ float s[]; int t = threadIdx.x; {body} }}"
        )
        values = cupy.asarray(LANES.astype(np.float32))
        cupy.RawKernel(source, "planted")((1,), (threads,), (values,), shared_mem=shared_bytes)
        return values.get()

    return launch


@pytest.mark.parametrize("name", slow_except(OPERATIONS, "arithmetic"))
def test_cupy_computes_what_numpy_does(cupy, name):
    generator = np.random.default_rng(0)
    reals = generator.normal(0, 3, (37, 70)).astype(np.float32)
    integers = generator.integers(-1000, 1000, (37, 70))
    found = OPERATIONS[name](cupy, cupy.asarray(reals), cupy.asarray(integers)).get()
    tolerance = 1e-12 if name.startswith("float64") else 1e-4
    wanted = OPERATIONS[name](np, reals, integers)
    np.testing.assert_allclose(found, wanted, tolerance, tolerance, strict=True)


def test_shuffles_and_votes(launch):
    found = launch(
        "x[t] = __shfl_xor_sync(~0u, x[t], 5) + __shfl_down_sync(~0u, x[t], 3, 8)"
        " + __popc(__ballot_sync(~0u, t < 9));"
    )
    np.testing.assert_array_equal(found, (LANES ^ 5) + LANES + 3 * (LANES % 8 < 5) + 9)


def test_fresh_shared_memory_is_garbage(launch):
    assert len(set(launch("x[t] = s[t];").view(np.uint32))) == 32


def test_a_race_changes_with_the_order(launch, software_device, monkeypatch):
    racy = "volatile float* v = s; v[t] = -1; __syncthreads(); v[t] = t; x[t] = v[t ^ 1];"
    results = set()
    for order in ("forward", "reverse", "shuffle"):
        monkeypatch.setattr(software_device, "order", order)
        results.add(tuple(launch(racy)))
    assert len(results) == 3


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_caught(launch, name):
    body, options, error = FAULTS[name]
    with pytest.raises(RuntimeError, match=error):
        launch(body, **options)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("result[pixel]", "result[pixel + 1]"),
        ("second[y * kSide + k]", "second[y * kSide + k + 1]"),
    ],
    ids=["global", "shared"],
)
def test_an_overrun_planted_in_a_shipped_kernel_is_caught(
    cupy, exact_bounds, tmp_path, monkeypatch, request, right, wrong
):
    backend = open_device(None, waits=False)
    inputs = np.ones((8, 16), "f4"), np.zeros((1, 2, 8, 8), "i2"), np.ones((8, 8), "f4")

    def project():
        return backend.project(*map(cupy.asarray, inputs), 0.5, 0.5, False).get()

    assert np.isfinite(project()).all()
    folder = shutil.copytree(kernels.kernel_folder(), tmp_path / "cuda")
    source = folder / "project.cu"
    source.write_text(source.read_text("utf-8").replace(right, wrong), "utf-8")
    monkeypatch.setattr(kernels, "kernel_folder", lambda: folder)
    kernels.load_kernel.cache_clear()
    request.addfinalizer(kernels.load_kernel.cache_clear)
    with pytest.raises(RuntimeError, match="IllegalAddress"):
        project()


@pytest.mark.slow
def test_a_first_blind_call_compiles_few_kernels():
    script = ROOT / "tests" / "softgpu" / "first_call.py"
    report = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert 0 < int(report.stdout.split()[0]) <= 35
