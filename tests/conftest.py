import gc
import os
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.gpu.visibility import hidden_gpus, skip_without_a_gpu

# For the processes that the tests start, pytest's own workers among them. Each would otherwise
# compile NumPy anew, and keep BLAS threads spinning on the cores that the others need.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def leaves_out_slow_tests(config):
    return not config.getoption("slow") and "slow" not in config.getoption("markexpr")


def pytest_report_header(config):
    return ["slow tests: left out; --slow runs them too"] if leaves_out_slow_tests(config) else []


def pytest_itemcollected(item):
    backend = item.callspec.params.get("backend") if hasattr(item, "callspec") else None
    if str(backend).startswith("gpu-") or "real_gpu" in item.name:
        item.add_marker("gpu")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if leaves_out_slow_tests(config):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    skip_without_a_gpu([item for item in items if item.get_closest_marker("gpu")])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    # Unlike a fixture, this also surrounds the fixtures of a module or of the session.
    with nullcontext() if item.get_closest_marker("gpu") else hidden_gpus():
        return (yield)


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk every module that the suite imports


@pytest.fixture(scope="session")
def data_folder():
    """The third-party research sets, which are not part of the repository."""
    folder = os.environ.get("RRC_GPU_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set RRC_GPU_DATA to the folder of the research image sets")
    return Path(folder)
