"""What is not a picture is never restored without a word, and odd headers are read rightly."""

import struct
import subprocess
import sys

import mrcfile
import nibabel
import numpy as np
import pytest
from astropy.io import fits

from tests.files.samples import noisy
from tests.files.scientific import write_fits, write_nifti
from tests.files.support import pages_of
from tests.support import ROOT

QUICK = "--preset", "draft", "--sigma", 10
COMPANIONS = "STAT PIXELDQ CON SAMP TIME AREA WAVELENGTH RMS INVVAR WCSDVARR D2IMARR"
COMPANIONS += " APERTURE GPSF COVERAGE"


def plane(name, **cards):
    hdu = fits.ImageHDU(noisy((20, 24), "f4"), name=name)
    hdu.header.update(cards)
    return hdu


@pytest.mark.parametrize(
    ("planes", "restored"),
    [
        ([*map(plane, COMPANIONS.split()), plane("CCD1"), plane("CCD2")], ["CCD1", "CCD2"]),
        (
            [plane("UNHEARD"), plane("SCI"), plane("CHIP2.DATA"), plane("SCI_ERR")],
            ["SCI", "CHIP2.DATA"],
        ),
        ([plane("RAW_DATA"), plane("FLUX")], ["FLUX"]),
        ([plane("RAW_DATA"), plane("MASK")], ["RAW_DATA"]),
        ([plane("A", HDUCLAS2="DATA"), plane("B")], ["A"]),
        ([plane("A"), plane("B", HDUCLAS2="ERROR")], ["A"]),
    ],
)
def test_only_a_fits_files_pictures_change_and_all_are_named(cli, tmp_path, planes, restored):
    write_fits(tmp_path / "a.fits", *planes)
    run = cli("denoise", "a.fits", "-o", "b.fits", *QUICK)
    assert [p.name for p in planes if (p.data != fits.getdata("b.fits", p.name)).any()] == restored
    before, _, after = run.err.partition("copied")
    assert all(repr(p.name) in (before if p.name in restored else after) for p in planes)


def imod_mrc(path, stored, flags):
    mrcfile.write(path, stored, voxel_size=2)
    with path.open("r+b") as file:
        file.seek(152)
        file.write(struct.pack("<ii", 1146047817, flags))
    return path


@pytest.mark.parametrize("flags", [[], ["--dtype", "int8"], ["--dtype", "float32"]])
def test_two_pixels_in_a_byte_are_unpacked(cli, tmp_path, flags):
    counts = np.random.default_rng(0).integers(0, 16, (20, 24), np.uint8)
    imod_mrc(tmp_path / "a.mrc", (counts[:, ::2] | counts[:, 1::2] << 4).view(np.int8), 16)
    cli("denoise", "a.mrc", "-o", "b.mrc", "--sigma", 0, *flags)
    np.testing.assert_array_equal(pages_of(tmp_path / "b.mrc")[0][..., 0], counts)
    with mrcfile.open("b.mrc") as result:
        assert (result.data.shape[1], result.voxel_size.x) == (24 if flags else 12, 2)


def test_signed_bytes_set_imods_flag(cli, tmp_path):
    imod_mrc(tmp_path / "a.mrc", values := noisy((20, 24), "i2") - 100, 0)
    cli("denoise", "a.mrc", "-o", "b.mrc", "--sigma", 0, "--dtype", "int8")
    np.testing.assert_array_equal(pages_of(tmp_path / "b.mrc")[0][..., 0], values)


@pytest.mark.parametrize("intent", ["label", "displacement vector", "t test", "fnirt disp field"])
def test_nifti_that_is_no_picture_is_refused_when_named_and_left_in_a_folder(cli, tmp_path, intent):
    (tmp_path / "in").mkdir()
    image = nibabel.load(write_nifti(tmp_path / "in" / "a.nii", noisy((18, 20, 2), "f4")))
    image.header["intent_code"] = nibabel.nifti1.intent_codes.code[intent]
    image.to_filename(tmp_path / "in" / "b.nii.gz")
    named, folder = cli("denoise", "in/b.nii.gz"), cli("denoise", "in", "-o", "out", *QUICK)
    assert (named.status, folder.status) == (1, 0)
    assert "not a picture" in named.err
    assert "1 done, 0 skipped, 0 failed" in folder.err
    assert "1 left unread" in folder.err


@pytest.mark.parametrize(
    ("offset", "patch"),
    [(112, struct.pack("<ff", 1, np.nan)), (40, struct.pack("<5h", 4, 18, 20, 2, 0))],
)
def test_nifti_is_read_where_the_reference_library_reads_it(cli, tmp_path, offset, patch):
    data = bytearray(
        write_nifti(tmp_path / "a.nii", values := noisy((18, 20, 2), "i2")).read_bytes()
    )
    data[offset : offset + len(patch)] = patch
    (tmp_path / "a.nii").write_bytes(data)
    assert cli("denoise", "a.nii", "-o", "b.nii", "--sigma", 0).status == 0
    np.testing.assert_array_equal(nibabel.load("b.nii").get_fdata().squeeze(), values)


@pytest.mark.parametrize(
    ("library", "name", "start"),
    [
        ("pydicom", "a", bytes(128) + b"DICM"),
        ("OpenEXR", "a.exr", b"v/1\x01"),
        ("zarr", "a.zarr/zarr.json", b"{}"),
    ],
)
def test_a_missing_library_is_named_with_its_cure(cli, tmp_path, monkeypatch, library, name, start):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(start)
    monkeypatch.setitem(sys.modules, library, None)
    (line,) = cli("denoise", name.partition("/")[0]).err.splitlines()
    assert "pip install '.[formats]'" in line


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize("count", [6, pytest.param(80, marks=pytest.mark.slow)])
def test_damaged_dicom_exr_and_zarr_give_a_result_or_one_line(tmp_path, count):
    command = sys.executable, "-m", "tests.files.samples", tmp_path, "0", str(count)
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert min(map(int, run.stdout.split())) > count
