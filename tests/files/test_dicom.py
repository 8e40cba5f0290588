"""DICOM files and series."""

import json
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import uid

import rrc_gpu
from tests.files.samples import PATIENT, SYNTAXES, noisy, write_dicom
from tests.support import grey_photo

QUICK = "--preset", "draft", "--sigma", 10


def volume(count=7, seed=0):
    clean = np.stack([grey_photo(40, 48 + count)[:, t : t + 48] for t in range(count)])
    return np.random.default_rng(seed).normal(clean + 500.0, 10).astype("u2")


def write_series(folder, pixels, series=1, suffix="", **tags):
    """Neither the names nor the instance numbers are in the order of the positions."""
    numbers = np.random.default_rng(series).permutation(len(pixels)).tolist()
    return [
        write_dicom(
            folder / f"IM{series}-{n}{suffix}",
            each,
            depth=2.5 * t,
            series=series,
            InstanceNumber=n,
            **tags,
        )
        for t, (n, each) in enumerate(zip(numbers, pixels, strict=True))
    ]


def results(folder, paths):
    return [pydicom.dcmread(folder / f"{path.stem}.dcm") for path in paths]


def pixels_of(datasets):
    return np.stack([each.pixel_array for each in datasets])


def as_volume(pixels):
    return rrc_gpu.denoise(pixels, 10, stack_axis=0, preset="draft")


@pytest.mark.parametrize("syntax", SYNTAXES, ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("shape", [(3, 18, 20), (17, 19, 3)])
def test_every_transfer_syntax_comes_through(cli, tmp_path, syntax, shape):
    pixels = noisy(shape, "u1" if shape[-1] == 3 else "u2")
    if syntax == uid.ExplicitVRBigEndian and pixels.itemsize == 1:
        pixels = pixels[1:]
    write_dicom(tmp_path / "a.dcm", pixels, syntax)
    assert cli("denoise", "a.dcm", "-o", "b.dcm", "--sigma", 0).status == 0
    np.testing.assert_array_equal(pydicom.dcmread("b.dcm").pixel_array, pixels)


def test_the_result_is_a_derived_image_and_the_same_on_a_rerun(cli, tmp_path):
    source = pydicom.dcmread(write_dicom(tmp_path / "a", volume()[0]))
    for name, sigma in ("b", 10), ("c", 10), ("d", 12):
        cli("denoise", "a", "-o", f"{name}.dcm", "--sigma", sigma)
    result, other = pydicom.dcmread("b.dcm"), pydicom.dcmread("d.dcm")
    assert (tmp_path / "b.dcm").read_bytes() == (tmp_path / "c.dcm").read_bytes()
    for keyword in ("SeriesInstanceUID", "SOPInstanceUID"):
        assert len({each[keyword].value for each in (source, result, other)}) == 3
    assert result.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]
    assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    assert result.file_meta.MediaStorageSOPInstanceUID == result.SOPInstanceUID
    changed = {element.keyword for element in source if result[element.tag] != element}
    assert changed == {"ImageType", "SeriesInstanceUID", "SOPInstanceUID", "PixelData"}
    assert "rrc-gpu" in result.DerivationDescription


def test_sigma_is_in_rescaled_units_and_padding_stays(cli, tmp_path):
    pixels = volume()[0].astype("i2")
    pixels[:9, :30] = -2000
    tags = {"RescaleSlope": 0.5, "RescaleIntercept": -1024}
    dataset = pydicom.dcmread(write_dicom(tmp_path / "a.dcm", pixels, **tags))
    dataset.add_new("PixelPaddingValue", "US", 65536 - 2000)
    dataset.save_as(tmp_path / "a.dcm")
    cli("denoise", "a.dcm", "-o", "b.dcm", "--sigma", 5)
    expected = rrc_gpu.denoise(np.ma.masked_equal(pixels, -2000), 10).data
    result = pydicom.dcmread("b.dcm").pixel_array
    assert np.array_equal(result == -2000, pixels == -2000)
    assert np.std(result - expected) < 0.5 < np.std(result - pixels)


def test_values_keep_to_their_bits_and_overlay_bits_stay(cli, tmp_path):
    levels = np.minimum(noisy((32, 32)) + 920, 1023)
    overlay = (np.indices(levels.shape).sum(axis=0) % 3 == 0).astype("u2") << 15
    dataset = pydicom.dcmread(
        write_dicom(tmp_path / "a.dcm", levels | overlay, BitsStored=10, HighBit=9)
    )
    dataset.add_new((0x6000, 0x0100), "US", 16)
    dataset.save_as(tmp_path / "a.dcm")
    cli("denoise", "a.dcm", "-o", "b.dcm", *QUICK)
    words = np.frombuffer(pydicom.dcmread("b.dcm").PixelData, "<u2").reshape(32, 32)
    assert np.array_equal(words & 0xFC00, overlay)
    assert (words & 1023).std() < levels.std() / 3


def test_shuffled_series_give_their_volumes_results_and_stay_apart(cli, tmp_path):
    volumes = volume(), volume(seed=1)[::-1]
    paths = [write_series(tmp_path / "in", each, n) for n, each in enumerate(volumes, 1)]
    run = cli("denoise", "in", "-o", "out", "--json", *QUICK)
    assert run.statuses == ["done"] * 14
    uids = []
    for pixels, own in zip(volumes, paths, strict=True):
        np.testing.assert_array_equal(
            pixels_of(found := results(tmp_path / "out", own)), as_volume(pixels)
        )
        uids += {each.SeriesInstanceUID for each in found}
    assert len(set(uids)) == len(uids) == 2
    assert PATIENT not in run.out + run.err


def test_the_echoes_of_a_series_are_restored_together(cli, tmp_path):
    echoes = np.stack([volume(4, seed) for seed in range(2)])
    paths = [
        [
            write_dicom(tmp_path / "in" / f"{t}-{n}.dcm", x, depth=t, EchoNumbers=n)
            for t, x in enumerate(echo)
        ]
        for n, echo in enumerate(echoes)
    ]
    cli("denoise", "in", "-o", "out", *QUICK)
    expected = rrc_gpu.denoise(echoes, 10, channel_axis=0, stack_axis=1, preset="draft")
    np.testing.assert_array_equal(
        [pixels_of(results(tmp_path / "out", own)) for own in paths], expected
    )


def test_a_damaged_slice_is_named_and_resuming_takes_the_mended_one_in(cli, tmp_path):
    paths = write_series(tmp_path / "in", pixels := volume(), suffix=".dcm")
    sound = paths[3].read_bytes()
    paths[3].write_bytes(sound[:-500])
    run = cli("denoise", "in", "-o", "out", "-q", *QUICK)
    assert (run.status, run.err) == (
        1,
        f"rrc-gpu: error: in/{paths[3].name}: the file is truncated\n",
    )
    assert len(list((tmp_path / "out").glob("*.dcm"))) == 6
    paths[3].write_bytes(sound)
    cli("denoise", "in", "-o", "out", "--resume", "--overwrite", *QUICK)
    np.testing.assert_array_equal(pixels_of(results(tmp_path / "out", paths)), as_volume(pixels))
    (tmp_path / "out" / paths[1].name).unlink()
    run = cli("denoise", "in", "-o", "out", "--resume", "--json", *QUICK)
    assert sorted(run.statuses) == ["done", *["skipped"] * 6]
    np.testing.assert_array_equal(pixels_of(results(tmp_path / "out", paths)), as_volume(pixels))


def test_shards_keep_a_series_whole(cli, tmp_path):
    write_series(tmp_path / "in", volume())
    runs = (
        cli("denoise", "in", "-o", "out", "--json", "--shard", f"{n}/3", *QUICK) for n in range(3)
    )
    assert sorted(len(run.lines) for run in runs) == [0, 0, 7]


def test_a_segmentation_is_refused_when_named_and_left_in_a_folder(cli, tmp_path):
    write_dicom(tmp_path / "in" / "a.dcm", noisy((18, 20)))
    write_dicom(tmp_path / "in" / "b.dcm", noisy((18, 20)), SOPClassUID=uid.SegmentationStorage)
    named, folder = cli("denoise", "in/b.dcm"), cli("denoise", "in", "-o", "out")
    assert (named.status, folder.status) == (1, 0)
    assert "segmentation" in named.err
    assert "1 left unread" in folder.err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_header_value_reaches_a_message(cli, tmp_path):
    write_dicom(tmp_path / "a.dcm", noisy((18, 20)), PhotometricInterpretation="SECRET")
    write_dicom(tmp_path / "b.dcm", noisy((18, 20)), RescaleSlope="123456")
    (tmp_path / "b.dcm").write_bytes(
        (tmp_path / "b.dcm").read_bytes().replace(b"123456", b"SECRET")
    )
    run = cli("denoise", "a.dcm", "b.dcm", "--json")
    assert run.statuses == ["failed"] * 2
    assert "SECRET" not in run.out + run.err


def test_the_size_is_refused_from_the_header(cli, tmp_path):
    write_dicom(tmp_path / "a.dcm", noisy((18, 20)), uid.RLELossless, Rows=60000, Columns=60000)
    assert "over the limit" in cli("denoise", "a.dcm").err


def test_the_other_commands_take_it(cli, tmp_path):
    write_dicom(tmp_path / "a", volume(), RescaleSlope=1, RescaleIntercept=-1024)
    assert json.loads(cli("estimate", "a", "--json").out)["noise"]["sigma"] == pytest.approx(
        10, 0.15
    )
    assert cli("inspect", "a", "-o", "a.html", *QUICK).status == 0
    assert "Ribeiro" not in (tmp_path / "a.html").read_text()
    assert "PSNR inf" in cli("compare", "a", "a").out


def test_the_public_samples_come_through(cli, tmp_path, data_folder):
    run = cli(
        "denoise",
        *sorted((data_folder / "formats-field").glob("*.dcm")),
        "-o",
        "out",
        "--sigma",
        0,
        "--json",
    )
    assert [line["input"][-9:] for line in run.lines if line["error"]] == ["liver.dcm"]
    for path in (tmp_path / "out").glob("*.dcm"):
        source = pydicom.dcmread(data_folder / "formats-field" / path.name)
        if source.file_meta.TransferSyntaxUID != uid.JPEGLosslessSV1:  # pydicom lacks its codec
            np.testing.assert_array_equal(pydicom.dcmread(path).pixel_array, source.pixel_array)
        if shutil.which("dcmdump"):
            assert not subprocess.run(["dcmdump", path], capture_output=True, check=True).stderr
