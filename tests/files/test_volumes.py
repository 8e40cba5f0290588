"""An output's extension is a promise: axes and voxel size carry over, or the call is refused."""

import shutil
import subprocess

import mrcfile
import nibabel
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from ome_zarr_models import open_ome_zarr
from pydicom import uid

from tests.files.samples import noisy, write_dicom
from tests.jobs.conftest import cli as cli

PIXELS = noisy((2, 3, 4, 12, 14))  # TZCYX
STEPS = {"Z": 2.0, "Y": 0.25, "X": 0.5}


def write_imagej(pixels=PIXELS, axes="TZCYX"):
    described = {"axes": axes, "spacing": 2.0, "unit": "um"}
    tifffile.imwrite("a.tif", pixels, imagej=True, resolution=(2, 4), metadata=described)


def copied(cli, source, output):
    result = cli("denoise", source, "-o", output, "--sigma", 0)
    assert result.status == 0, result.err


def from_ome_tiff(path):
    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        steps = {axis: getattr(pixels, f"physical_size_{axis.lower()}") for axis in STEPS}
        return series.asarray(), series.axes, steps


def from_ome_zarr(path):
    open_ome_zarr(group := zarr.open_group(path, mode="r"))
    (entry,) = group.attrs["multiscales"]
    assert {axis.get("unit") for axis in entry["axes"] if axis["type"] == "space"} == {"micrometer"}
    axes = "".join(axis["name"].upper() for axis in entry["axes"])
    scale = entry["datasets"][0]["coordinateTransformations"][0]["scale"]
    return group["0"][:], axes, {axis: scale[axes.index(axis)] for axis in STEPS}


def from_nifti(path):
    image = nibabel.load(path)
    steps = {
        a: round(1e3 * float(n), 5) for a, n in zip("XYZ", image.header.get_zooms(), strict=False)
    }
    return np.asarray(image.dataobj), "XYZTC", steps


READERS = {".ome.tif": from_ome_tiff, ".ome.zarr": from_ome_zarr, ".nii.gz": from_nifti}


@pytest.mark.parametrize("second", READERS)
@pytest.mark.parametrize("first", READERS)
def test_axes_and_voxel_size_survive_two_conversions(cli, first, second):
    write_imagej()
    copied(cli, "a.tif", f"b{first}")
    copied(cli, f"b{first}", f"c{second}")
    pixels, axes, steps = READERS[second](f"c{second}")
    np.testing.assert_array_equal(pixels.transpose([axes.index(axis) for axis in "TZCYX"]), PIXELS)
    assert steps == STEPS


def test_mrc_takes_and_gives_the_voxel_size(cli):
    write_imagej(PIXELS[0, :, 0], "ZYX")
    copied(cli, "a.tif", "b.mrc")
    with mrcfile.open("b.mrc") as file:
        assert file.voxel_size.tolist() == (5000, 2500, 20000)
    copied(cli, "b.mrc", "c.ome.tif")
    assert from_ome_tiff("c.ome.tif")[2] == STEPS


def test_a_plain_array_and_a_photograph_get_multiscales(cli):
    zarr.create_array("a.zarr", data=(pixels := noisy((12, 14, 3), "u1")))
    copied(cli, "a.zarr", "b.ome.zarr")
    open_ome_zarr(group := zarr.open_group("b.ome.zarr", mode="r"))
    np.testing.assert_array_equal(group["0"][:], pixels.transpose(2, 0, 1))
    copied(cli, "a.zarr", "b.ome.tif")
    np.testing.assert_array_equal(from_ome_tiff("b.ome.tif")[0], pixels)


@pytest.mark.parametrize(
    ("pixels", "output"),
    [(noisy((12, 12), "f2"), "b.ome.tif"), (noisy((2, 2, 2, 2, 12, 12)), "b.ome.zarr")],
    ids=["dtype", "axes"],
)
def test_what_ome_cannot_hold_is_refused(cli, tmp_path, pixels, output):
    np.save("a.npy", pixels)
    assert "cannot hold" in cli("denoise", "a.npy", "-o", output).err
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def write_series(folder, depths=(0, 3, 6, 9, 12), turn=0.3):
    across, down = np.array([[np.cos(turn), np.sin(turn), 0], [0, 0, -1]])
    for number, depth in enumerate(depths):
        write_dicom(
            folder / f"{(3 * number) % 7}.dcm",
            noisy((12, 14), "i2", number),
            uid.ExplicitVRLittleEndian,
            Modality="CT",
            InstanceNumber=number + 1,
            SeriesNumber=4,
            ImageOrientationPatient=np.r_[across, down].round(6).tolist(),
            ImagePositionPatient=(depth * np.cross(across, down) + (-5, 2, 7)).round(5).tolist(),
            PixelSpacing=[0.5, 0.8],
            RescaleSlope=2,
            RescaleIntercept=-1024,
        )


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix")
@pytest.mark.parametrize("depths", [(0, 3, 6, 9, 12), (8, 6, 4, 2)])
def test_a_series_becomes_the_volume_that_dcm2niix_makes(cli, tmp_path, depths):
    write_series(tmp_path / "in", depths)
    copied(cli, "in", "ours.nii.gz")
    subprocess.run(["dcm2niix", "-f", "theirs", "-o", ".", "in"], check=True, capture_output=True)
    ours, theirs = nibabel.load("ours.nii.gz"), nibabel.load("theirs.nii")
    np.testing.assert_array_equal(ours.get_fdata(), theirs.get_fdata())
    for affine in (ours.get_sform(), ours.get_qform()):
        np.testing.assert_allclose(affine, theirs.affine, atol=1e-3)


def test_a_volume_resumes_and_notices_a_changed_slice(cli, tmp_path):
    write_series(tmp_path / "in")
    words = "denoise", "in", "-o", "a.ome.tif", "--sigma", 0, "--resume", "--json"
    assert [cli(*words).statuses for _ in range(2)] == [["done"], ["skipped"]]
    assert from_ome_tiff("a.ome.tif")[2] == pytest.approx({"Z": 3000, "Y": 500, "X": 800}, 1e-4)
    (tmp_path / "in" / "5.dcm").unlink()
    assert cli(*words).statuses == ["failed"]


def test_a_gap_or_a_second_series_makes_no_volume(cli, tmp_path):
    write_series(tmp_path / "in", (0, 3, 9, 12))
    assert "unevenly spaced" in cli("denoise", "in", "-o", "a.nii.gz").err
    write_dicom(tmp_path / "in" / "other.dcm", noisy((12, 14)), series=2)
    assert "one DICOM series" in cli("denoise", "in", "-o", "a.nii.gz").err
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
