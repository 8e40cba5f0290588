"""Each result says what was done to it, where its format's own readers look."""

import shutil
import subprocess

import mrcfile
import nibabel
import numpy as np
import ome_types
import OpenEXR
import pydicom
import pytest
import tifffile
import zarr
from astropy.io import fits
from ome_zarr_models import open_ome_zarr
from PIL import Image

import rrc_gpu
from tests.files.samples import noisy, rgb, write_dicom, write_exr, write_ome_zarr
from tests.jobs.conftest import cli as cli

PIXELS = noisy((3, 40, 40))
DONE = f"rrc-gpu {rrc_gpu.__version__} (record 1): denoise; noise=auto preset=draft strength=0.9"


def with_pillow(path):
    Image.fromarray(PIXELS[0].astype("u1")).save(path)


def imagej(path):
    tifffile.imwrite(path, PIXELS, imagej=True, metadata={"axes": "ZYX"})


def nifti(path):
    image = nibabel.Nifti1Image(PIXELS.T, np.eye(4))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("afni", b"<mine/>"))
    nibabel.save(image, path)


def in_tiff(path):
    with tifffile.TiffFile(path) as file:
        assert file.is_imagej and file.series[0].axes == "ZYX"
        return file.pages[0].tags["ImageHistory"].value


def in_ome(path):
    described = ome_types.from_tiff(path, validate=True)
    return " ".join(each.ref.value for each in described.images[0].annotation_refs)


def in_nifti(path):
    *ours, theirs = nibabel.load(path).header.extensions
    assert theirs.content == b"<mine/>"
    return " ".join(each.text for each in ours)


def in_mrc(path):
    with mrcfile.open(path) as file:
        assert file.validate()
        return " ".join(file.get_labels())


def in_store(path):
    open_ome_zarr(group := zarr.open_group(path, mode="r"))
    return " ".join(group.attrs["rrc-gpu"])


def in_bytes(path):
    Image.open(path).load()
    return path.read_bytes().decode("latin-1")


FORMATS = {
    ".png": (with_pillow, in_bytes),
    ".jpg": (with_pillow, in_bytes),
    ".pgm": (with_pillow, in_bytes),
    ".webp": (with_pillow, lambda path: Image.open(path).info["xmp"].decode()),
    ".tif": (imagej, in_tiff),
    ".ome.tif": (lambda path: tifffile.imwrite(path, PIXELS, photometric="minisblack"), in_ome),
    ".fits": (
        lambda p: fits.writeto(p, PIXELS[0]),
        lambda p: " ".join(fits.getheader(p)["HISTORY"]),
    ),
    ".nii.gz": (nifti, in_nifti),
    ".mrc": (lambda path: mrcfile.write(path, PIXELS), in_mrc),
    ".dcm": (
        lambda p: write_dicom(p, PIXELS[0]),
        lambda p: pydicom.dcmread(p).DerivationDescription,
    ),
    ".exr": (
        lambda path: write_exr(path, ("", rgb())),
        lambda path: OpenEXR.File(str(path)).header()["Exif:ImageHistory"],
    ),
    ".zarr": (lambda path: write_ome_zarr(path, PIXELS), in_store),
    ".ome.zarr": (lambda path: write_ome_zarr(path, PIXELS, version="0.4"), in_store),
}


def contents(path):
    return [p.read_bytes() for p in sorted([path, *path.rglob("*")]) if p.is_file()]


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_step_is_on_record_and_a_rerun_gives_the_same_bytes(cli, tmp_path, suffix):
    write, history_of = FORMATS[suffix]
    write(tmp_path / f"secret{suffix}")
    for folder in ("one", "two"):
        flags = "--preset", "draft", "--strength", 0.9
        assert cli("denoise", f"secret{suffix}", "-o", f"{folder}/b{suffix}", *flags).status == 0
    first = tmp_path / "one" / f"b{suffix}"
    assert contents(first) == contents(tmp_path / "two" / first.name)
    assert DONE in history_of(first) and "found: " in history_of(first)
    assert not any(b"secret" in data or bytes(tmp_path) in data for data in contents(first))
    words = "deblur", first, "-o", f"c{suffix}", "--psf", 0.7, "--sigma", 2, "--preset", "draft"
    assert cli(*words).status == 0
    both = history_of(tmp_path / f"c{suffix}")
    assert DONE in both and "psf=0.7,0.7" in both and "white noise, sigma 2" in both


@pytest.mark.parametrize(
    ("suffix", "command", "shown"),
    [
        (".fits", ["fitsverify", "-l"], "0 warning(s) and 0 error(s)"),
        (".exr", ["exrinfo", "-a", "-v"], ""),
    ],
)
def test_the_formats_own_checkers_accept_it_and_show_it(cli, tmp_path, suffix, command, shown):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}")
    FORMATS[suffix][0](tmp_path / f"a{suffix}")
    cli("denoise", f"a{suffix}", "-o", f"b{suffix}", "--preset", "draft")
    run = subprocess.run([*command, f"b{suffix}"], capture_output=True, text=True)
    assert not run.stderr  # exrinfo 3.1.5 ends with a status that varies from run to run
    assert shown in run.stdout and f"rrc-gpu {rrc_gpu.__version__}" in run.stdout


def test_a_kernels_file_is_recorded_by_its_content(cli):
    np.save("private.npy", np.outer([1, 2, 1], [1, 2, 1]))
    with_pillow("a.png")
    cli("deblur", "a.png", "-o", "b.png", "--psf", "private.npy", "--preset", "draft")
    history = Image.open("b.png").text["History"]
    assert "psf=sha256:" in history and "private" not in history
