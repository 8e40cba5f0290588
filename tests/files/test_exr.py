"""OpenEXR plates and renders."""

import shutil
import subprocess

import numpy as np
import OpenEXR
import pytest

import rrc_gpu
from rrc_gpu.io.formats.exr.codec import file_of
from rrc_gpu.io.formats.exr.container import Channel, parse
from tests.files.samples import noisy, read_exr, rgb, write_exr

QUICK = "--preset", "draft", "--sigma", 0.1


def changed(cli, source):
    assert cli("denoise", source, "-o", "out.exr", *QUICK).status == 0
    before, after = read_exr(source), read_exr("out.exr")
    assert [(k, v.dtype) for k, v in before.items()] == [(k, v.dtype) for k, v in after.items()]
    return {key for key in before if not np.array_equal(before[key], after[key], equal_nan=True)}


def test_colour_is_restored_and_data_is_copied(cli, tmp_path):
    plane = noisy((24, 28), "f4") / 100
    colour = (
        rgb()
        | rgb("diffuse_direct.", dtype="f4")
        | rgb("Sample Layer.Combined.")
        | {"right.Y": plane}
    )
    data = rgb("N.") | rgb("ViewLayer.CryptoObject00.") | rgb("ViewLayer.Denoising Normal.")
    data |= dict.fromkeys(("Z", "P.X", "P.Y", "forward.u"), plane) | {
        "A": np.ones_like(plane),
        "id.R": noisy((24, 28), "u4"),
    }
    source = write_exr(tmp_path / "a.exr", ("beauty", colour | data), ("motionVectors", rgb()))
    assert changed(cli, source) == {("beauty", name) for name in colour}
    expected = rrc_gpu.denoise(np.stack(list(rgb().values())), 0.1, channel_axis=0, preset="draft")
    np.testing.assert_array_equal(read_exr("out.exr")["beauty", "G"], expected[1])


def test_the_header_stays_but_for_a_lossy_compression(cli, tmp_path):
    windows = {"dataWindow": ((-3, 5), (24, 28)), "displayWindow": ((0, 0), (99, 49))}
    source = write_exr(
        tmp_path / "a.exr", ("", rgb()), compression=OpenEXR.DWAA_COMPRESSION, note="x", **windows
    )
    source.write_bytes(source.read_bytes().replace(b"note\0string", b"note\0opaque"))
    assert "with loss" in cli("denoise", source, "-o", "out.exr", *QUICK).err
    before, after = (
        parse(path.read_bytes())[1][0].attributes for path in (source, tmp_path / "out.exr")
    )
    del after[b"Exif:ImageHistory"]
    assert after == before | {b"compression": (b"compression", b"\3")}


def test_empty_space_stays_empty_and_light_positive(cli, tmp_path):
    alpha = (np.indices((24, 28))[1] > 9).astype("f2")
    channels = {name: np.maximum(plane - 0.95, 0) * alpha for name, plane in rgb().items()}
    changed(cli, write_exr(tmp_path / "a.exr", ("", channels | {"A": alpha})))
    red = read_exr("out.exr")["", "R"]
    assert red.min() == 0 == red[:, :10].max()


def test_subsampled_chroma_is_restored_at_its_own_size(cli, tmp_path):
    chroma, source = rgb(shape=(12, 14))["G"], tmp_path / "a.exr"
    channels = [Channel("Y", "f2", False, 1, 1), Channel("RY", "f2", False, 2, 2)]
    pixels = {"Y": rgb()["R"], "RY": chroma}
    source.write_bytes(file_of({"type": OpenEXR.scanlineimage}, channels, pixels, (24, 28)))
    assert changed(cli, source) == {("", "Y"), ("", "RY")}
    expected = rrc_gpu.denoise(chroma, 0.1, preset="draft")
    np.testing.assert_array_equal(read_exr("out.exr")["", "RY"], expected)


@pytest.mark.skipif(not shutil.which("exrmaketiled"), reason="needs OpenEXR's programs")
@pytest.mark.parametrize("flags", [["-m"], ["-r", "-u"]])
def test_lower_levels_are_made_anew(cli, tmp_path, flags):
    write_exr(tmp_path / "flat.exr", ("", rgb(shape=(37, 50))))
    subprocess.run(["exrmaketiled", *flags, "-t", "16", "16", "flat.exr", "a.exr"], check=True)
    assert len(changed(cli, tmp_path / "a.exr")) == 3
    before, after = (parse((tmp_path / name).read_bytes())[1][0] for name in ("a.exr", "out.exr"))
    assert [chunk[:16] for _, chunk in after.chunks] == [chunk[:16] for _, chunk in before.chunks]
    # This program reads every tile of every level.
    subprocess.run(["exrstdattr", "-owner", "x", "out.exr", "copy.exr"], check=True)


def test_other_types_and_formats(cli, tmp_path):
    write_exr(tmp_path / "a.exr", ("", rgb()))
    cli("denoise", "a.exr", "--dtype", "float32", *QUICK)
    assert read_exr("a.denoised.exr")["", "R"].dtype == np.float32
    cli("denoise", "a.exr", "-o", "b.npy", "--sigma", 0)
    cli("denoise", "b.npy", "-o", "c.exr", "--sigma", 0)
    assert "PSNR inf" in cli("compare", "a.exr", "c.exr").out


def test_damage_gets_one_line_and_none_from_the_library(cli, tmp_path):
    data = write_exr(
        tmp_path / "a.exr", ("", rgb()), compression=OpenEXR.ZIP_COMPRESSION
    ).read_bytes()
    for damaged in (data[:-50], data[:-90] + bytes(40) + data[-50:]):
        (tmp_path / "a.exr").write_bytes(damaged)
        run = cli("denoise", "a.exr")
        assert (run.status, run.out, len(run.err.splitlines())) == (1, "", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["a.exr"]


def test_data_alone_and_sizes_past_the_limit_are_refused(cli, tmp_path):
    write_exr(tmp_path / "a.exr", ("", {"Z": noisy((24, 28), "f4")}))
    write_exr(tmp_path / "b.exr", ("", rgb()))
    assert "not a picture" in cli("denoise", "a.exr").err
    assert "over the limit" in cli("denoise", "b.exr", "--max-pixels", 100).err


def test_the_public_samples_come_through(cli, tmp_path, data_folder):
    run = cli(
        "denoise",
        *sorted((data_folder / "formats-field").glob("*.exr")),
        "-o",
        "out",
        "--sigma",
        0,
        "--json",
    )
    assert ["deep" in line["error"] for line in run.lines if line["error"]] == [True]
    for path in (tmp_path / "out").glob("*.exr"):
        np.testing.assert_equal(read_exr(path), read_exr(data_folder / "formats-field" / path.name))
