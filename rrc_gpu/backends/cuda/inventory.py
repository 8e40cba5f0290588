"""Describes the GPUs and their driver through NVML, which needs no CuPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ...errors import BackendUnavailableError
from .detection import summary, usable_cupy

_GIB = 2**30


def describe_gpus() -> list[str]:
    """A line for the driver and one for each GPU, or one that says why NVML cannot tell."""
    try:
        nvml = import_module("pynvml")
    except ImportError:
        return ["NVIDIA driver: unknown, because nvidia-ml-py is missing; pip install nvidia-ml-py"]
    try:
        with _initialised(nvml):
            version = nvml.nvmlSystemGetCudaDriverVersion()
            driver = nvml.nvmlSystemGetDriverVersion()
            return [
                f"NVIDIA driver: {driver}, for CUDA up to {version // 1000}.{version % 1000 // 10}",
                *(_describe(nvml, index) for index in range(nvml.nvmlDeviceGetCount())),
            ]
    except nvml.NVMLError as error:
        return [f"NVIDIA driver: not reachable ({summary(error)})"]


@contextmanager
def _initialised(nvml: Any) -> Iterator[None]:
    nvml.nvmlInit()
    try:
        yield
    finally:
        nvml.nvmlShutdown()


def _describe(nvml: Any, index: int) -> str:
    facts = []
    try:
        handle = nvml.nvmlDeviceGetHandleByIndex(index)
        facts.append(nvml.nvmlDeviceGetName(handle))
        facts.append("sm_{}{}".format(*nvml.nvmlDeviceGetCudaComputeCapability(handle)))
        number = _cuda_number(nvml.nvmlDeviceGetPciInfo(handle).busId)
        facts.append("not visible to CuPy" if number is None else f"CUDA device {number}")
        memory = nvml.nvmlDeviceGetMemoryInfo(handle)
        facts.append(f"{memory.free / _GIB:.1f} of {memory.total / _GIB:.1f} GiB free")
    except nvml.NVMLError as error:  # a partitioned GPU, for one, keeps its memory secret
        facts.append(summary(error))
    return f"nvidia-smi GPU {index}: {', '.join(facts)}"


def _cuda_number(bus_id: str) -> int | None:
    """NVML and CUDA number the devices differently, and pad the PCI domain differently."""
    try:
        cuda = usable_cupy().cuda
    except BackendUnavailableError:
        return None
    numbers = range(cuda.runtime.getDeviceCount())
    by_address = {_address(cuda.Device(number).pci_bus_id): number for number in numbers}
    return by_address.get(_address(bus_id))


def _address(bus_id: str) -> tuple[int, ...]:
    return tuple(int(part, 16) for part in bus_id.replace(".", ":").split(":"))
