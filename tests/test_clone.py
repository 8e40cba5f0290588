"""Python that starts in a clone imports the sources, while pip has put the core elsewhere."""

import os
import shutil
import site
import subprocess
import sys

import pytest

from tests.support import ROOT

native = pytest.importorskip("rrc_gpu._native", reason="the native core is not built")
PROGRAM = "from rrc_gpu.backends import why_unavailable; print(why_unavailable('cpu'))"


def test_the_installed_core_serves_until_its_sources_change(tmp_path):
    clone, installed = tmp_path / "clone", tmp_path / "site-packages" / "rrc_gpu"
    for folder in ("rrc_gpu", "kernels/cpu"):
        shutil.copytree(ROOT / folder, clone / folder, ignore=shutil.ignore_patterns("_native*"))
    installed.mkdir(parents=True)
    core = shutil.copy(native.__file__, installed)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(installed.parent), *site.getsitepackages()])
    }

    def cause():
        command = [sys.executable, "-S", "-c", PROGRAM]  # -S leaves out an editable install
        return subprocess.check_output(command, cwd=clone, env=environment, text=True).strip()

    assert cause() == "None"
    os.utime(core, (0, 0))
    assert f"imported from the sources in {clone}" in cause()
