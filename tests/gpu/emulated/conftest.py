import pytest

from .backends import emulated_cupy


@pytest.fixture
def cupy():
    """The stand-in, on the usual machine."""
    with emulated_cupy() as module:
        yield module


@pytest.fixture
def machine(cupy):
    """The stand-in's machine, with both devices past their self-checks."""
    from rrc_gpu.backends.cuda import open_device
    from rrc_gpu.engine.self_check import WHOLE_CALLS

    from .stand_in import MACHINE

    for device in range(MACHINE.devices):
        open_device(device, waits=False, checks=WHOLE_CALLS.values())
    MACHINE.reset()
    return MACHINE
