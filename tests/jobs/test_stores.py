"""Zarr and OME-Zarr stores."""

import json
import signal
import sys

import numpy as np
import pytest
import zarr
from ome_zarr_models import open_ome_zarr

import rrc_gpu
from rrc_gpu.jobs import stores
from rrc_gpu.jobs.stores import regions, steps
from tests.files.samples import noisy, write_ome_zarr
from tests.jobs.support import started, wait_until
from tests.support import colour_photo, grey_photo

QUICK = "--preset", "draft", "--sigma", 10


def scene(*shape):
    *outer, height, width = shape
    return np.broadcast_to(grey_photo(height, width) + 300.0, (*outer, height, width))


def with_noise(clean):
    return np.random.default_rng(0).normal(clean, 10).round().astype("u2")


def contents(store):
    return {str(p.relative_to(store)): p.read_bytes() for p in store.rglob("*") if p.is_file()}


def hidden(folder):
    return sorted(path.suffix for path in folder.glob(".*") if path.name != ".rrc-gpu")


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(regions, "_PIECE_SAMPLES", 20_000)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_the_finest_level_is_restored_and_the_rest_follows(cli, tmp_path, version):
    pixels = with_noise(scene(2, 2, 5, 41, 50))
    source = write_ome_zarr(tmp_path / "a.ome.zarr", pixels, "tczyx", version, (1, 1, 2, 16, 32))
    assert cli("denoise", source, *QUICK).status == 0
    output = tmp_path / "a.denoised.zarr"
    result = zarr.open_group(output, mode="r")
    bands = pixels.reshape(4, 5, 41, 50)  # a volume's time points are joined as its channels are
    expected = rrc_gpu.denoise(bands, 10, channel_axis=0, stack_axis=1, preset="draft")
    expected = expected.reshape(pixels.shape)
    np.testing.assert_array_equal(result["0"][:], expected)
    padded = np.pad(expected, [(0, 0)] * 3 + [(0, 1), (0, 0)], "edge")
    np.testing.assert_array_equal(
        result["1"][:], padded.reshape(2, 2, 5, 21, 2, 25, 2).mean((4, 6)).round()
    )
    before, after = contents(source), contents(output)
    assert before.keys() == after.keys()
    kept = [key for key in before if "labels" in key or ("z" in key and "/" in key)]
    assert all(before[key] == after[key] for key in kept)
    assert zarr.open_group(source).attrs.asdict().items() < result.attrs.asdict().items()
    assert open_ome_zarr(result).ome_zarr_version == version
    assert hidden(tmp_path) == []


@pytest.mark.parametrize("flags", [QUICK, QUICK[:2]], ids=["given", "blind"])
@pytest.mark.parametrize(("shape", "axes"), [((150, 200), "yx"), ((44, 70, 130), "zyx")])
def test_pieces_are_as_good_as_the_whole(cli, tmp_path, monkeypatch, shape, axes, flags):
    monkeypatch.setattr(regions, "_PIECE_SAMPLES", np.prod(shape) * 2 // 3)
    pixels = with_noise(clean := scene(*shape))
    write_ome_zarr(
        tmp_path / "a.zarr", pixels, axes, chunks=(16, 32, 32)[-len(shape) :], labels=False
    )
    cli("denoise", "a.zarr", "-o", "b.zarr", *flags)
    options = {"stack_axis": 0 if "z" in axes else None, "preset": "draft"}
    whole = rrc_gpu.denoise(pixels, 10 if "--sigma" in flags else None, **options)
    errors = (np.std(each - clean) for each in (zarr.open_array("b.zarr/0")[:], whole))
    assert next(errors) < (1.02 if "z" in axes else 1.005) * next(errors)


def test_a_shard_too_large_to_hold_is_written_in_pieces(cli, tmp_path, small_pieces, monkeypatch):
    write_ome_zarr(
        tmp_path / "a.zarr", with_noise(scene(150, 200)), "yx", chunks=(32, 32), shards=(160, 160)
    )
    cli("denoise", "a.zarr", "-o", "b.zarr", *QUICK)
    monkeypatch.setattr(steps, "_HELD_BYTES", 1)
    cli("denoise", "a.zarr", "-o", "c.zarr", *QUICK)
    np.testing.assert_array_equal(zarr.open_array("b.zarr/1")[:], zarr.open_array("c.zarr/1")[:])


def test_a_plain_array_of_rgb_in_another_dtype(cli, tmp_path):
    pixels = with_noise(colour_photo() + 50.0)
    zarr.create_array(tmp_path / "a.zarr", data=pixels, attributes={"unit": "x"})
    cli("denoise", "a.zarr", "-o", "b.zarr", "--dtype", "float32", *QUICK)
    expected = rrc_gpu.denoise(pixels, 10, channel_axis=-1, preset="draft", dtype="float32")
    np.testing.assert_array_equal(zarr.open_array("b.zarr")[:], expected, strict=True)
    assert zarr.open_array("b.zarr").attrs["unit"] == "x"


def test_a_stopped_job_leaves_no_store_and_resumes_where_it_was(
    cli, tmp_path, small_pieces, monkeypatch
):
    write_ome_zarr(tmp_path / "a.zarr", with_noise(scene(3, 100, 200)), chunks=(3, 64, 64))
    cli("denoise", "a.zarr", "-o", "whole.zarr", *QUICK)
    calls = []

    def failing_once(*arguments):
        calls.append(arguments[4])
        if len(calls) == 6:
            raise MemoryError
        return steps.restore_region(*arguments)

    monkeypatch.setattr(stores, "restore_region", failing_once)
    assert cli("denoise", "a.zarr", "-o", "b.zarr", *QUICK).status == 1
    assert not (tmp_path / "b.zarr").exists()
    assert not list(tmp_path.glob(".b.zarr*/store/zarr.json"))
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--resume", "--json", *QUICK).statuses == [
        "done"
    ]
    assert len(calls) == 8 + 1
    assert contents(tmp_path / "b.zarr") == contents(tmp_path / "whole.zarr")
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--resume", "--json", *QUICK).statuses == [
        "skipped"
    ]
    assert hidden(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("killed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_cluster_gives_the_same_store(cli, tmp_path, killed):
    pixels = with_noise(scene(40 if killed else 3, 4, 96, 96))
    write_ome_zarr(tmp_path / "a.zarr", pixels, "tzyx", chunks=(1, 4, 64, 64))
    cli("denoise", "a.zarr", "-o", "whole.zarr", *QUICK)
    words = "denoise", "a.zarr", "-o", "b.zarr", "--scheduler", "local", "--resume", *QUICK
    if killed:
        with started(sys.executable, "-m", "rrc_gpu", *map(str, words)) as process:
            wait_until(lambda: len(list(tmp_path.glob(".b.zarr*/done/*"))) > 4)
            process.send_signal(signal.SIGKILL)
        assert not (tmp_path / "b.zarr").exists()
    assert cli(*words).status == 0
    assert contents(tmp_path / "b.zarr") == contents(tmp_path / "whole.zarr")


def test_only_a_store_is_replaced_and_never_the_input(cli, tmp_path):
    before = contents(write_ome_zarr(tmp_path / "a.zarr", noisy((18, 20)), "yx"))
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "notes").touch()
    for output in ("a.zarr", "a.zarr/b.zarr", "mine.zarr"):
        assert cli("denoise", "a.zarr", "-o", output, "--overwrite").status
    assert contents(tmp_path / "a.zarr") == before
    assert list(contents(tmp_path / "mine.zarr")) == ["notes"]
    runs = [cli("denoise", "a.zarr", "-o", "b.zarr", *flags) for flags in ([], [], ["--overwrite"])]
    assert [run.status for run in runs] == [0, 1, 0]


def test_a_damaged_chunk_gets_one_line_and_leaves_nothing(cli, tmp_path):
    write_ome_zarr(tmp_path / "a.zarr", noisy((18, 20)), "yx")
    (tmp_path / "a.zarr" / "0" / "c" / "0" / "0").write_bytes(b"rubbish")
    (line,) = cli("denoise", "a.zarr").err.splitlines()
    assert "a.zarr: the chunk '0/c/0/0' is damaged" in line
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_what_is_not_stored_is_not_visited(cli, tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=(10**7, 64, 64), chunks=(1, 64, 64), dtype="u2"
    )
    array[5] = noisy((64, 64))
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--stack", "frames", *QUICK).status == 0
    assert contents(tmp_path / "b.zarr").keys() == contents(tmp_path / "a.zarr").keys()


def test_refusals(cli, tmp_path):
    write_ome_zarr(tmp_path / "a.zarr", noisy((18, 20)), "yx")
    zarr.create_array(tmp_path / "huge.zarr", shape=(10**6, 10**6), chunks=(64, 64), dtype="u1")
    zarr.create_array(
        tmp_path / "code.zarr", data=noisy((9, 9)), zarr_format=2, compressors={"id": "pickle"}
    )
    zarr.open_group(tmp_path / "group.zarr").create_array("x", data=noisy((9, 9)))
    causes = {
        "huge.zarr": "over the limit",
        "code.zarr": "never loaded",
        "group.zarr": "name one of the arrays",
        "a.zarr/labels/cells": "labels",
    }
    for name, cause in causes.items():
        (line,) = cli("denoise", name).err.splitlines()
        assert cause in line


def test_a_store_is_one_input_of_every_command(cli, tmp_path):
    pixels = with_noise(scene(2, 5, 48, 48))
    write_ome_zarr(tmp_path / "in" / "a.zarr", pixels, "czyx", chunks=(1, 2, 32, 32))
    assert cli("denoise", "in", "-o", "out", "--json", *QUICK).statuses == ["done"]
    cli("denoise", "in/a.zarr", "-o", "a.npy", *QUICK)
    np.testing.assert_array_equal(np.load("a.npy"), zarr.open_array("out/a.zarr/0")[:])
    assert "PSNR inf" in cli("compare", "a.npy", "out/a.zarr").out
    assert json.loads(cli("estimate", "in/a.zarr", "--json").out)["noise"][
        "sigma"
    ] == pytest.approx(10, 0.15)
    assert cli("inspect", "in/a.zarr", "--frame", 8, *QUICK).status == 0
