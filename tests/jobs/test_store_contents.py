"""What is absent, missing or damaged in a store, and where its coarser levels lie."""

import base64
import json
import struct
from pathlib import Path

import numpy as np
import pytest
import zarr

from rrc_gpu.jobs import stores
from tests.files.samples import noisy, write_ome_zarr

QUICK = "--preset", "draft", "--sigma", 10
COMMANDS = [("denoise",), ("deblur", "--psf", 1)]


def edit_json(path, change):
    data = json.loads(Path(path).read_text())
    change(data)
    Path(path).write_text(json.dumps(data))


def chunk_names(store):
    return {str(path.relative_to(store)) for path in Path(store).rglob("[0-9]*") if path.is_file()}


def nested(pixels, **options):
    naming = {"name": "v2", "separator": "/"}
    zarr.create_array("a.zarr", data=pixels, zarr_format=2, chunk_key_encoding=naming, **options)


def test_nested_chunks_are_read_without_a_stated_separator(cli):
    nested(noisy((2, 24, 24)), chunks=(1, 12, 12))
    cli("denoise", "a.zarr", "-o", "stated.zarr", *QUICK)
    edit_json("a.zarr/.zarray", lambda data: data.pop("dimension_separator"))
    assert cli("denoise", "a.zarr", "-o", "b.zarr", *QUICK).status == 0
    np.testing.assert_array_equal(zarr.open_array("b.zarr"), zarr.open_array("stated.zarr"))


@pytest.mark.parametrize("output", ["b.zarr", "b.tif"])
def test_a_store_in_which_no_chunk_is_found_fails(cli, tmp_path, output):
    nested(noisy((24, 24)), chunks=(12, 12))
    edit_json("a.zarr/.zarray", lambda data: data.update(dimension_separator="."))
    zarr.create_array("empty.zarr", shape=(24, 24), dtype="u2")
    for name, cause in ("a.zarr", "not named as the metadata says"), ("empty.zarr", "no chunks"):
        result = cli("denoise", name, "-o", output, *QUICK)
        assert result.status == 1 and cause in result.err
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("output", ["b.zarr", "b.npy"])
@pytest.mark.parametrize("length", [0, 30])
def test_the_shard_that_is_damaged_is_named(cli, tmp_path, output, length):
    zarr.create_array("a.zarr", data=noisy((4, 24, 24)), chunks=(1, 12, 12), shards=(2, 24, 24))
    shard = tmp_path / "a.zarr/c/1/0/0"
    shard.write_bytes(shard.read_bytes()[:length])
    assert "the chunk 'c/1/0/0' is damaged" in cli("denoise", "a.zarr", "-o", output, *QUICK).err
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_resuming_makes_purged_chunks_again(cli, tmp_path, monkeypatch):
    write_ome_zarr(tmp_path / "a.zarr", noisy((3, 5, 16, 16)), "tzyx", chunks=(1, 5, 16, 16))
    words = "denoise", "a.zarr", "--resume", "--stack", "frames", *QUICK, "-o"
    cli(*words, "whole.zarr")
    with monkeypatch.context() as patch:
        patch.delattr(stores, "reduce_region")
        assert cli(*words, "b.zarr").status == 1
    first, second, _ = tmp_path.glob(".b.zarr*/store/0/c/*/0/0/0")
    first.unlink()
    second.write_bytes(b"")
    assert cli(*words, "b.zarr").status == 0
    for level in "01":
        results = (zarr.open_array(f"{name}.zarr/{level}") for name in ("b", "whole"))
        np.testing.assert_array_equal(*results)


MARKED = {
    "xarray 2": ("i2", {"fill_value": -999, "zarr_format": 2}, {"_ARRAY_DIMENSIONS": ["y", "x"]}),
    "xarray 3": ("f4", {}, {"_FillValue": base64.b64encode(struct.pack("<d", -999)).decode()}),
    "whole numbers": ("i2", {}, {"_FillValue": -999}),
    "missing_value": ("f4", {}, {"missing_value": -999}),
}


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("kind", MARKED)
def test_missing_stays_missing_and_spoils_nothing(cli, kind, command):
    dtype, options, attributes = MARKED[kind]
    void = np.random.default_rng(1).random((32, 32)) < 0.05
    pixels = np.where(void, -999, noisy(void.shape, dtype))
    zarr.create_array("a.zarr", data=pixels, attributes=attributes, **options)
    assert cli(*command, "a.zarr", "-o", "b.zarr", *QUICK).status == 0
    result = zarr.open_array("b.zarr")[:]
    assert np.array_equal(result == -999, void) and np.abs(result[~void] - 100).max() < 40


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words[0])
@pytest.mark.parametrize("shards", [None, (32, 32)])
def test_absent_stays_absent_and_darkens_nothing(cli, shards, command):
    array = zarr.create_array("a.zarr", shape=(32, 48), chunks=(16, 16), shards=shards, dtype="u2")
    array[:16, :32] = noisy((16, 32))
    assert cli(*command, "a.zarr", "-o", "b.zarr", *QUICK).status == 0
    result = zarr.open_array("b.zarr")[:]
    assert chunk_names("b.zarr") == chunk_names("a.zarr")
    assert np.count_nonzero(result) == 16 * 32 and np.abs(result[:16, :32] - 100.0).max() < 40


def write_ramp(sides, scales, translations=None, **entry):
    """Each pixel of the finest level holds its column."""
    group, datasets = zarr.open_group("a.zarr", zarr_format=2), []
    for level, (side, scale) in enumerate(zip(sides, scales, strict=True)):
        group.create_array(str(level), data=np.ones((8, 1), "f4") * np.arange(side, dtype="f4"))
        steps = [{"type": "scale", "scale": [1, scale]}]
        if translations:
            steps.append({"type": "translation", "translation": [0, translations[level]]})
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    axes = [{"name": name, "type": "space"} for name in "yx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets, **entry}]
    return group


@pytest.mark.parametrize(
    ("scale", "translations", "entry", "first"),
    [
        (4, None, {}, 1.5),
        (4, (10, 11.5), {}, 1.5),
        (4, (0, 0), {}, 0),
        (4, (0, 2), {}, 2),
        (4, None, {"type": "nearest"}, 0),
        (4, (0, 2), {"metadata": {"method": "nearest"}}, 2),
        (1, None, {}, 1.5),  # misstated, on a side that 4 does not divide
    ],
)
def test_a_coarser_level_lies_where_it_says(cli, scale, translations, entry, first):
    write_ramp((129, 32), (1, scale), translations, **entry)
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--sigma", 0).status == 0
    expected = first + 4 * np.arange(32)
    assert zarr.open_array("b.zarr/1")[0, 1:] == pytest.approx(expected[1:], abs=1e-4)


def test_two_pyramids_may_share_their_finest_level(cli):
    group = write_ramp((64, 32, 16), (1, 2, 4))
    (entry,) = group.attrs["multiscales"]
    group.attrs["multiscales"] = [
        entry | {"datasets": entry["datasets"][: n + 1 : n]} for n in (1, 2)
    ]
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--sigma", 0).status == 0
    assert [zarr.open_array(f"b.zarr/{n}")[0, 0] for n in (1, 2)] == [0.5, 1.5]


def test_another_dtype_reaches_the_xml_and_the_codec(cli, tmp_path):
    codec = zarr.codecs.BloscCodec(typesize=2, shuffle="shuffle")
    zarr.create_array("a.zarr", data=noisy((12, 12)), compressors=codec)
    cli("denoise", "a.zarr", "-o", "b.zarr", "--dtype", "float32", *QUICK)
    assert zarr.open_array("b.zarr").compressors[0].typesize == 4
    xml = write_ome_zarr(tmp_path / "c.zarr", noisy((12, 12)), "yx") / "OME" / "METADATA.ome.xml"
    xml.parent.mkdir()
    xml.write_text('<OME><Image><Pixels Type="uint16"/></Image></OME>')
    cli("denoise", "c.zarr", "-o", "d.zarr", "--dtype", "float32", *QUICK)
    assert 'Type="float"' in (tmp_path / "d.zarr/OME/METADATA.ome.xml").read_text()


@pytest.mark.parametrize("flags", [(), ("--sigma", 1e5), ("--dtype", "int16")], ids=str)
@pytest.mark.parametrize("suffix", [".zarr", ".npy"])
def test_values_near_the_top_of_uint64(cli, suffix, flags):
    top = np.iinfo("u8").max
    pixels = top - noisy((32, 32), "u8") * 10_000
    zarr.create_array("a.zarr", data=pixels, fill_value=top)
    assert cli("denoise", "a.zarr", "-o", f"b{suffix}", "--preset", "draft", *flags).status == 0
    result = zarr.open_array("b.zarr")[:] if suffix == ".zarr" else np.load("b.npy")
    assert result.min() > 0.99 * np.iinfo(result.dtype).max
