"""The emulator and the stand-in catch the faults that a GPU would hide or misread."""

import numpy as np
import pytest

import rrc_gpu
from rrc_gpu.backends.cuda import launcher as host_code
from rrc_gpu.backends.cuda import launches, open_device
from rrc_gpu.backends.interface import GroupSpec

from .emulator import KernelFault
from .support import QUICK, SIGMA, noisy

SPEC = GroupSpec(5, 12, 3, (1.0,), 4)
TOO_EARLY = "race|never written"  # by which of the two threads runs first


@pytest.fixture
def refused(cupy):
    from .stand_in import Refused

    return Refused


def search(cupy):
    backend = open_device(None, waits=False)
    grid = backend.grid(np.array([0, 5]), np.array([0, 6]))
    return backend.search(cupy.asarray(noisy()), grid, cupy.ones((2, 2), np.float32), SPEC)


def project(cupy):
    levels, table = cupy.zeros((1, 2, 8, 8), np.int16), cupy.ones((8, 8), np.float32)
    backend = open_device(None, waits=False)
    return backend.project(cupy.asarray(noisy(8, 16)), levels, table, 0.5, 0.5, False)


@pytest.mark.parametrize(
    ("step", "right", "wrong", "fault"),
    [
        (search, "i % pitch];\n    }\n    __syncthreads();", "i % pitch];\n    }", TOO_EARLY),
        (project, "entry;\n    __syncthreads();", "entry;", TOO_EARLY),
        (project, "kept, first, second", "kept, second, first", "race"),
        (
            project,
            "sum;\n    __syncthreads();",
            "sum;\n    if (x) __syncthreads();\n else __syncthreads();",
            "divergence",
        ),
        (project, "block < block_count", "block <= block_count", "out of range"),
        (project, "inverse[x * kSide + y] = ", "", "never written"),
        (project, "levels[(long long)block", "levels[(block + 2147483647)", "undefined behaviour"),
    ],
)
@pytest.mark.slow
def test_the_emulator_catches_a_fault_planted_in_a_shipped_kernel(
    cupy, machine, step, right, wrong, fault
):
    step(cupy)
    machine.edit_source = lambda source: source.replace(right, wrong)
    with pytest.raises(KernelFault, match=fault):
        step(cupy)


def test_the_emulator_catches_too_little_shared_memory(cupy, machine, monkeypatch):
    less = launches.PROJECT._replace(shared_bytes=launches.PROJECT.shared_bytes - 4)
    monkeypatch.setattr(launches, "PROJECT", less)
    with pytest.raises(KernelFault, match="out of range in shared"):
        project(cupy)


def replacing(monkeypatch, change):
    """Make the real host code pass `change(argument)` for each argument of a kernel."""
    narrowed = host_code._narrowed
    monkeypatch.setattr(host_code, "_narrowed", lambda argument: change(narrowed(argument)))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(np.int32, int), (np.int32, np.int64), (np.float32, float), (np.int32, np.float32)],
)
def test_a_wrongly_typed_scalar_is_refused(cupy, machine, refused, monkeypatch, right, wrong):
    replacing(monkeypatch, lambda value: wrong(value) if isinstance(value, right) else value)
    with pytest.raises(refused, match="a scalar of type"):
        rrc_gpu.denoise(noisy(), SIGMA, preset=QUICK, backend="cuda")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda array: array.get(), "a host array"),
        (lambda array: array.T, "strided"),
        (lambda array: array.astype(np.float64), "float64 for a pointer"),
    ],
)
def test_a_wrong_array_is_refused(cupy, machine, refused, monkeypatch, change, cause):
    replacing(monkeypatch, lambda v: change(v) if isinstance(v, cupy.ndarray) else v)
    with pytest.raises(refused, match=cause):
        project(cupy)


def test_more_shared_memory_than_the_device_has_is_refused(cupy, machine, refused, monkeypatch):
    monkeypatch.setattr(launches, "PROJECT", launches.PROJECT._replace(shared_bytes=100 << 10))
    with pytest.raises(refused, match="shared memory"):
        project(cupy)


def test_a_missing_argument_is_refused(cupy, machine, refused):
    with pytest.raises(refused, match="arguments"):
        open_device(None, waits=False)._launch(launches.PROJECT, 1)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda cupy, array: array + np.ones(3),
        lambda cupy, array: np.ones(3) * array,
        lambda cupy, array: cupy.sqrt(np.ones(3)),
        lambda cupy, array: np.asarray(array),
        lambda cupy, array: array.__setitem__(..., np.ones(3)),
        lambda cupy, array: cupy.linalg.eigh(cupy.eye(3)),
    ],
)
def test_what_cupy_refuses_or_hides_is_refused(cupy, refused, misuse):
    with pytest.raises(refused):
        misuse(cupy, cupy.ones(3))


def test_an_array_of_another_device_is_refused(cupy, refused):
    array = cupy.ones(3)
    with cupy.cuda.Device(1), pytest.raises(refused, match="device 0"):
        array.sum()


@pytest.mark.parametrize("wait", [bool, float, lambda a: a.get(), lambda a: a[a > 0], "{}".format])
def test_every_wait_for_the_device_is_noticed(cupy, machine, wait):
    array = cupy.ones(1)
    machine.may_wait = False
    with pytest.raises(AssertionError, match="waits for the device"):
        wait(array)
