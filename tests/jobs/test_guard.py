"""Nothing that a run reads is written over or removed, even under `--overwrite`."""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from rrc_gpu.cli import main
from tests.files.samples import noisy, write_ome_zarr

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="makes symbolic links")
QUICK = "--preset", "draft", "--sigma", "5", "--overwrite", "-q"
FOLDERS = ("x", "x/y", "z")


def contents(path):
    """As a reader sees them, through any links."""
    if not path.is_dir():
        return path.read_bytes()
    return {entry.name: contents(entry) for entry in path.iterdir()}


def write_png(path, seed=0):
    Image.fromarray(noisy((12, 12), "u1", seed)).save(path)


def grow_tree(random):
    """Pictures and stores of a few names, with links to them, into them and to their folders."""
    made = []
    for number in range(7):
        folder, stem = Path(random.choice(FOLDERS)), random.choice("ab")
        folder.mkdir(parents=True, exist_ok=True)
        kind = random.choice(["png", "store", "group", "link", "view"] if made else ["store"])
        target = random.choice(made) if made else None
        suffix = ".png" if kind == "png" or (kind == "link" and target.is_file()) else ".zarr"
        if os.path.lexists(path := folder / f"{stem}{suffix}"):
            continue
        if kind == "png":
            write_png(path, number)
        elif kind == "link":
            path.symlink_to(target.absolute())
        elif kind == "view" and target.is_dir():
            path.mkdir()
            for entry in target.iterdir():
                (path / entry.name).symlink_to(entry.absolute())
        elif kind == "group":
            zarr.open_group(path).create_array("a.zarr", data=noisy((12, 12), seed=number))
            path /= "a.zarr"
        else:
            write_ome_zarr(path, noisy((12, 12), seed=number), "yx", labels=False)
        made.append(path)
    Path("link").symlink_to(made[-1].parent)
    return made


@settings(max_examples=80)
@given(st.randoms(use_true_random=True))
def test_no_tree_of_folders_stores_and_links_loses_an_input(random):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        made = grow_tree(random)
        inputs = random.sample(made, random.randint(1, min(len(made), 2)))
        outputs = [*FOLDERS, "link", *made, *(p / "0" / "a.tif" for p in made if p.is_dir())]
        output = random.choice([*outputs, *(path.parent for path in made)])
        before = list(map(contents, inputs))
        assert main(["denoise", *map(str, inputs), "-o", str(output), *QUICK]) in (0, 1, 2)
        assert list(map(contents, inputs)) == before


def test_the_kernel_is_an_input_too(cli, tmp_path):
    for folder in ("in", "out"):
        (tmp_path / folder).mkdir()
        write_png(tmp_path / folder / "bead.png")
    Image.fromarray(np.pad(np.full((1, 1), 200, "u1"), 1)).save("out/bead.png")
    before = contents(tmp_path / "out")
    result = cli("deblur", "in", "-o", "out", "--psf", "out/bead.png", *QUICK)
    assert result.status == 2 and "would replace the input out/bead.png" in result.err
    assert contents(tmp_path / "out") == before


def test_a_link_in_the_middle_of_a_chain_is_spared(cli, tmp_path):
    write_png(tmp_path / "real.png")
    (tmp_path / "middle.png").symlink_to("real.png")
    (tmp_path / "in.png").symlink_to("middle.png")
    assert cli("denoise", "in.png", "-o", "middle.png", *QUICK).status == 2
    assert (tmp_path / "middle.png").is_symlink()


@pytest.mark.parametrize(("command", "name"), [("inspect", "a.html"), ("estimate", "a.json")])
def test_no_command_writes_into_its_store(cli, tmp_path, command, name):
    before = contents(write_ome_zarr(tmp_path / "a.zarr", noisy((20, 20)), "yx"))
    assert "into the input" in cli(command, "a.zarr", "-o", f"a.zarr/{name}").err
    assert contents(tmp_path / "a.zarr") == before


def test_a_group_of_other_things_is_never_replaced(cli, tmp_path):
    write_ome_zarr(tmp_path / "a.zarr", noisy((12, 12)), "yx")
    zarr.open_group("all.zarr").create_array("raw", data=noisy((9, 9)))
    before = contents(tmp_path / "all.zarr")
    assert "never replaced" in cli("denoise", "a.zarr", "-o", "all.zarr", *QUICK).err
    assert contents(tmp_path / "all.zarr") == before


def test_an_input_in_an_abandoned_workspace_is_not_cleared_away(cli, tmp_path):
    write_ome_zarr(tmp_path / "a.zarr", noisy((12, 12)), "yx")
    source = shutil.move("a.zarr", f".b.zarr.{16 * 'a'}.rrc-store/store")
    assert cli("denoise", source, "-o", "b.zarr", *QUICK).status == 2
    assert Path(source).exists()
