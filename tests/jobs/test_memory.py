"""The command keeps freed memory, but not once it has met a large frame."""

import platform
import subprocess
import sys

import pytest

SCRIPT = """
import pathlib, sys
from rrc_gpu.jobs import memory

def resident():
    return int(pathlib.Path("/proc/self/statm").read_text().split()[1]) * 4096

memory.keep_freed_memory()
memory.expect_frame(int(sys.argv[1]))
before = resident()
block = b"x" * 100_000_000
del block
print(resident() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc can be told to")
@pytest.mark.parametrize(("megapixels", "is_kept"), [(5, True), (24, False)])
def test_what_becomes_of_a_freed_array(megapixels, is_kept):
    printed = subprocess.check_output([sys.executable, "-c", SCRIPT, str(3 * megapixels * 10**6)])
    assert (int(printed) > 50_000_000) == is_kept
