"""Only tests marked `gpu` see the machine's GPUs, so that the others do the same everywhere."""

import os
from contextlib import contextmanager
from importlib import import_module

import pytest

ON_SOFTWARE_DEVICE = "SOFTGPU_LIBRARIES" in os.environ
# Imported late, since `conftest.py` must set BLAS's threads before NumPy loads.
_DETECTION = "rrc_gpu.backends.cuda.detection"


def skip_without_a_gpu(items):
    """Asking starts CUDA, which therefore reads its variable before any test hides the GPUs."""
    detection = import_module(_DETECTION)
    if not items or detection.visible_devices():
        return
    if ON_SOFTWARE_DEVICE:
        detection.usable_cupy()  # raises the reason, since skipping would pass for success
    for item in items:
        item.add_marker(pytest.mark.skip("needs a GPU; .ci/device provides a software one"))


@contextmanager
def hidden_gpus():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CUDA_VISIBLE_DEVICES", "")  # for child processes and Dask workers
        patch.setattr(f"{_DETECTION}.driver_installed", lambda: False)  # for this process
        yield
