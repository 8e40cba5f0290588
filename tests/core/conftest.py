from contextlib import nullcontext

import pytest

from rrc_gpu.backends import why_unavailable
from rrc_gpu.backends.cpu import CpuBackend, cpu_targets
from rrc_gpu.backends.reference import NumpyBackend
from tests.gpu.emulated.backends import CUDA_BACKENDS

CPU_TARGETS = () if why_unavailable("cpu") else cpu_targets()
OPENERS = {
    **{f"cpu-{t}": lambda t=t: nullcontext(CpuBackend(2, t)) for t in CPU_TARGETS},
    **CUDA_BACKENDS,
}
NOT_EMULATED = [name for name in OPENERS if not name.startswith("emulated")]


@pytest.fixture(params=OPENERS)
def backend(request):
    """Every back end and SIMD target that is held to NumPy."""
    with OPENERS[request.param]() as opened:
        yield opened


@pytest.fixture(params=CPU_TARGETS)
def cpu_target(request):
    return request.param


@pytest.fixture
def native():
    if reason := why_unavailable("cpu"):
        pytest.skip(reason)


@pytest.fixture(params=["numpy", *CPU_TARGETS])
def host_backend(request):
    return NumpyBackend() if request.param == "numpy" else CpuBackend(2, request.param)
