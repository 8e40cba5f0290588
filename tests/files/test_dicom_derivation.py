"""What a derived DICOM image must say, and the files that cannot be derived from."""

import errno
import re
import shutil
import subprocess

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate
from scipy import ndimage

from tests.files.samples import noisy, write_dicom
from tests.jobs.conftest import cli as cli

QUICK = "--preset", "draft", "--sigma", 10


def derived(cli, source):
    result = cli("denoise", source, "-o", "b.dcm", "--overwrite", *QUICK)
    assert result.status == 0, result.err
    return pydicom.dcmread("b.dcm")


def edited(path, **tags):
    dataset = pydicom.dcmread(path)
    for keyword, value in tags.items():
        dataset.pop(keyword) if value is None else setattr(dataset, keyword, value)
    dataset.save_as(path)
    return path


def test_a_derived_series_has_its_own_number_and_name(cli, tmp_path):
    tags = {"SeriesNumber": 7, "SeriesDescription": "T" * 64}
    result = derived(cli, write_dicom(tmp_path / "a.dcm", noisy((12, 12)), **tags))
    assert result.SeriesNumber > 1000 and result.SeriesNumber % 1000 == 7
    assert len(name := result.SeriesDescription) == 64 and name.endswith("(rrc-gpu denoise)")


@pytest.mark.parametrize(
    "syntax", [uid.ExplicitVRLittleEndian, uid.RLELossless, uid.JPEGLSLossless]
)
def test_frames_that_are_not_counted_are_not_dropped(cli, tmp_path, syntax):
    source = edited(
        write_dicom(tmp_path / "a.dcm", noisy((3, 12, 12)), syntax), NumberOfFrames=None
    )
    assert "more frames than" in cli("denoise", source).err


@pytest.mark.parametrize(
    "marks",
    [
        {"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "PHASE MAP", "P", "FFE"]},
        {"ComplexImageComponent": "PHASE"},
    ],
    ids=["Siemens", "Philips", "enhanced"],
)
def test_phase_is_left_out_by_name(cli, tmp_path, marks):
    for depth in range(2):
        for name, own in ("m", {}), ("p", marks):
            path = tmp_path / "in" / f"{name}{depth}.dcm"
            write_dicom(path, noisy((12, 12)), depth=depth, Modality="MR", **own)
    result = cli("denoise", "in", "-o", "out", *QUICK)
    assert result.status == 0 and "p0.dcm: left, as it holds phase" in result.err
    assert sorted(path.name for path in tmp_path.glob("out/*.dcm")) == ["m0.dcm", "m1.dcm"]


def test_pet_gets_a_slope_that_holds_its_peak(cli, tmp_path):
    light = ndimage.gaussian_filter(np.pad([[1.0]], 12), 1.5)
    levels = np.rint(light / light.max() * 32767).astype("i2")
    write_dicom(tmp_path / "a.dcm", levels, Modality="PT", RescaleSlope=0.5, RescaleIntercept=0)
    for name in ("b.dcm", "b.npy"):
        words = "deblur", "a.dcm", "-o", name, "--psf", 1.5, *QUICK
        assert "clipped" not in cli(*words).err
    result, values = pydicom.dcmread("b.dcm"), np.load("b.npy")
    assert values.max() > 32767 and result.RescaleSlope > 1
    assert np.abs(result.pixel_array * result.RescaleSlope - values).max() < result.RescaleSlope


def test_near_lossless_stays_on_record_and_a_compressed_icon_goes(cli, tmp_path):
    dataset = pydicom.dcmread(write_dicom(tmp_path / "a.dcm", noisy((12, 12)), uid.JPEGLSLossless))
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLSNearLossless
    dataset.PixelData = encapsulate([bytes(imagecodecs.jpegls_encode(noisy((12, 12)), level=2))])
    icon = pydicom.Dataset()
    icon.add(pydicom.DataElement("PixelData", "OB", dataset.PixelData, is_undefined_length=True))
    dataset.IconImageSequence = [icon]
    dataset.save_as("a.dcm")
    result = derived(cli, "a.dcm")
    assert (result.LossyImageCompression, result.LossyImageCompressionMethod) == (
        "01",
        "ISO_14495_1",
    )
    assert "IconImageSequence" not in result


def test_an_enhanced_image_names_its_source_and_leaves_its_concatenation(cli, tmp_path):
    tags = {"SharedFunctionalGroupsSequence": [pydicom.Dataset()], "ConcatenationUID": "1.2.9"}
    source = write_dicom(tmp_path / "a.dcm", noisy((2, 12, 12)), InConcatenationNumber=1, **tags)
    result = derived(cli, source)
    (step,) = result.SharedFunctionalGroupsSequence[0].DerivationImageSequence
    assert "rrc-gpu" in step.DerivationDescription
    reference = step.SourceImageSequence[0].ReferencedSOPInstanceUID
    assert reference == pydicom.dcmread(source).SOPInstanceUID
    assert "ConcatenationUID" not in result and "InConcatenationNumber" not in result


@pytest.mark.parametrize("start", ["meta", "magic", "data", "implicit"])
def test_a_file_without_a_preamble_is_read(cli, tmp_path, start):
    syntax = uid.ImplicitVRLittleEndian if start == "implicit" else uid.ExplicitVRLittleEndian
    path = edited(write_dicom(tmp_path / "a.dcm", noisy((12, 12)), syntax), ImageType=None)
    expected, data = derived(cli, path).pixel_array, path.read_bytes()
    offset = {"magic": 128, "meta": 132}.get(start, 144 + int.from_bytes(data[140:144], "little"))
    path.write_bytes(data[offset:])
    np.testing.assert_array_equal(derived(cli, path).pixel_array, expected)


@pytest.mark.parametrize("kind", [uid.MRSpectroscopyStorage, "1.3.12.2.1107.5.9.1"])
def test_spectra_and_private_objects_are_no_pictures(cli, tmp_path, kind):
    path = write_dicom(tmp_path / "a.dcm", noisy((2, 2)), SOPClassUID=kind)
    assert "not a picture" in cli("denoise", edited(path, PixelData=None, BitsAllocated=None)).err


def test_rle_that_claims_more_than_it_can_hold_is_refused_from_its_size(cli, tmp_path):
    path = write_dicom(tmp_path / "a.dcm", noisy((12, 12)), uid.RLELossless)
    assert "truncated" in cli("denoise", edited(path, Rows=22000, Columns=22000)).err


def test_a_full_disk_is_called_one(cli, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_dicom(tmp_path / "a.dcm", noisy((12, 12)))
    monkeypatch.setattr(pydicom.filewriter, "write_data_element", full)
    assert "No space left" in cli("denoise", "a.dcm", *QUICK).err


def errors_of(path):
    run = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    errors = {line for line in run.stderr.splitlines() if line.startswith("Error")}
    # How an enhanced MR image was acquired "may be present" once it is derived (PS3.3 C.8.13.4).
    allowed = "condition unsatisfied.*Module=<(MRPulseSequence|BulkMotionSynchronization)>"
    return {line for line in errors if not re.search(allowed, line)}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")
def test_the_validator_finds_no_new_error_in_real_files(cli, data_folder):
    sources = [path for path in data_folder.glob("formats-field/*.dcm") if path.stem != "liver"]
    assert len(sources) > 5
    for source in sources:
        derived(cli, source)
        assert errors_of("b.dcm") <= errors_of(source), source.name
