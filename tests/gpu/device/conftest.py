from importlib import import_module

import pytest

from tests.gpu.visibility import ON_SOFTWARE_DEVICE


@pytest.fixture
def cupy():
    return import_module("cupy")


@pytest.fixture
def software_device():
    """For tests that read its counts, or plant a fault that would ruin a GPU's context."""
    if not ON_SOFTWARE_DEVICE:
        pytest.skip("needs the software device")
    device = import_module("softcuda.device").device
    yield device
    device.error = 0
