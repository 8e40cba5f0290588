"""A store that a release left half finished is resumed, and not begun again."""

import shutil

import numpy as np
import pytest
import zarr

from tests.released import unfinished
from tests.released.cases import photo
from tests.released.command import run
from tests.released.releases import RELEASES, fixtures
from tests.support import rms


@pytest.mark.parametrize("release", [r for r in RELEASES if (fixtures(r) / "unfinished").exists()])
def test_finished_regions_are_kept_and_the_rest_is_restored(tmp_path, release):
    folder = shutil.copytree(fixtures(release) / "unfinished", tmp_path / "moved")
    unfinished.with_fixed_times(folder)
    chunks = [path for path in folder.glob(".b.zarr*/store/c/**/*") if path.is_file()]
    assert len(chunks) == 2
    files = {path.stat().st_ino for path in chunks}
    run(folder, *unfinished.WORDS)
    assert files < {path.stat().st_ino for path in (folder / "b.zarr").rglob("*")}
    clean = np.broadcast_to(photo("grey", 16, 16), unfinished.SHAPE)
    result = zarr.open_array(folder / "b.zarr")[:]
    assert max(rms(result[:, z], clean[:, z]) for z in range(70)) < 6
    assert not list(folder.glob(".b.zarr*"))
