import sys

import pytest

from rrc_gpu.backends import why_unavailable


@pytest.fixture(autouse=True)
def native():
    """Whole pictures take minutes on NumPy."""
    if reason := why_unavailable("cpu"):
        pytest.skip(reason)


@pytest.fixture
def with_jpeglib():
    pytest.importorskip("jpeglib")


@pytest.fixture
def hide_jpeglib(monkeypatch):
    return lambda: monkeypatch.setitem(sys.modules, "jpeglib", None)
