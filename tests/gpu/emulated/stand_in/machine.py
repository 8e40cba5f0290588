"""The state of the pretended computer, which tests set and read."""

import threading
from dataclasses import dataclass, field


class Refused(TypeError):
    """Real CuPy would raise here, or would pass on something that a GPU misreads."""


class Synchronised(AssertionError):
    """The host waited for the device where the test forbade it."""


class _PerThread(threading.local):
    def __init__(self):
        self.device = 0
        self.streams = {}
        self.linalg = "ignore"


@dataclass
class Machine:
    devices: int = 2
    driver_version: int = 13000
    capability: str = "89"
    processors: int = 1
    shared_limit: int = 99 * 1024
    free_bytes: int = 1 << 30
    pool_limit: int = 0
    largest_allocation: int = 1 << 40
    may_wait: bool = True
    edit_source: object = None
    """Applied to each kernel's text, to plant a fault."""
    idle_kernels: tuple = ()
    """Kernels whose launches are checked and counted but not run, so that frames can be large."""
    waits: int = 0
    uploaded_bytes: int = 0
    calls: int = 0
    """Of CuPy's functions, methods and operators, including those that only allocate or view."""
    operations: list = field(default_factory=list)
    """The calls that queue work. Each is the kernel that CuPy would compile, or None for a copy."""
    launches: list = field(default_factory=list)
    current: _PerThread = field(default_factory=_PerThread)

    def reset(self, **settings):
        self.__init__(**settings)

    def queue(self, *kernels):
        self.calls += 1
        self.operations += kernels

    def wait(self, cause):
        self.waits += 1
        if not self.may_wait:
            raise Synchronised(f"{cause} waits for the device")


MACHINE = Machine()
