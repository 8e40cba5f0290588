"""`--removed` and `--rgb`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from PIL import Image

from tests.files.samples import write_dicom
from tests.jobs.support import QUICK, noisy_pixels, save_photo, save_photos
from tests.noise.test_faint_things import stains


def test_a_folder_gets_the_input_minus_the_result(cli, tmp_path):
    paths = save_photos(tmp_path / "in", 2)
    for _ in range(2):
        words = "in", "-o", "out", "--removed", "in/noise", "--resume", *QUICK
        result = cli("denoise", *words)
        assert result.status == 0 and "warning" not in result.err
    assert len(list(Path("out").glob("**/*.*"))) == 2 + 3  # with their records
    for path in paths:
        removed = tifffile.imread(f"in/noise/{path.stem}.tif")
        assert removed.dtype == np.float32 and removed.std() > 10
        np.testing.assert_array_equal(removed + Image.open(f"out/{path.name}"), Image.open(path))


def test_a_stack_keeps_its_format_its_holes_and_the_record(cli):
    stack = np.stack([noisy_pixels(seed) for seed in range(3)]).astype("f")
    stack[1, 4, 4] = np.nan
    fits.writeto("a.fits", stack)
    assert cli("denoise", "a.fits", "-o", "b.fits", "--removed", "c.fits", *QUICK).status == 0
    np.testing.assert_allclose(fits.getdata("b.fits") + fits.getdata("c.fits"), stack, atol=1e-4)
    assert "removed by denoise" in "".join(fits.getheader("c.fits")["HISTORY"])


def test_a_store_and_a_series(cli, tmp_path):
    stack = np.stack([noisy_pixels(seed) for seed in range(3)])
    zarr.create_array("a.zarr", data=stack, chunks=(1, 12, 12))
    assert cli("denoise", "a.zarr", "-o", "b.zarr", "--removed", "c.zarr", *QUICK).status == 0
    removed = zarr.open_group("c.zarr")["0"] if Path("c.zarr/0").exists() else zarr.open("c.zarr")
    np.testing.assert_array_equal(zarr.open("b.zarr")[...] + np.squeeze(removed[...]), stack)
    Path("in").mkdir()
    for number, plane in enumerate(stack):
        write_dicom(tmp_path / f"in/{number}.dcm", plane, InstanceNumber=number + 1)
    assert cli("denoise", "in", "-o", "out", "--removed", "noise", *QUICK).status == 0
    assert [tifffile.imread(f"noise/{n}.tif").std() > 10 for n in range(3)] == [True] * 3


@pytest.mark.parametrize(
    ("removed", "status", "cause"),
    [
        ("a.tif", 2, "would replace the input"),
        ("b.tif", 2, "would both be written"),
        ("c.png", 1, "cannot hold float32"),
        ("there.tif", 1, "exists"),
        ("-", 2, "needs files"),
    ],
)
def test_nothing_is_written_if_it_cannot_be(cli, tmp_path, removed, status, cause):
    save_photo(tmp_path / "a.tif"), save_photo(tmp_path / "there.tif")
    result = cli("denoise", "a.tif", "-o", "b.tif", "--removed", removed, *QUICK)
    assert result.status == status and cause in result.err
    assert not Path("b.tif").exists()


def test_a_skipped_file_says_that_it_has_none(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    cli("denoise", "a.png", "--resume", *QUICK)
    assert (
        "c.tif is not made" in cli("denoise", "a.png", "--resume", "--removed", "c.tif", *QUICK).err
    )


@pytest.mark.parametrize(
    ("name", "flags", "apart"),
    [
        ("a.tif", (), False),
        ("a.tif", ("--no-rgb",), True),
        ("a.npy", (), True),
        ("a.npy", ("--rgb",), False),
    ],
)
def test_the_flag_overrules_the_file_and_the_file_the_pixels(cli, name, flags, apart):
    pixels = stains().transpose(1, 2, 0).copy()
    tifffile.imwrite("a.tif", pixels, photometric="rgb"), np.save("a.npy", pixels)
    (line,) = cli("denoise", name, "--sigma", 4, "--json", *flags).lines
    assert len(line["noise"]["parts"]) == (3 if apart else 1)
    (line,) = cli("estimate", name, "--json", *flags).lines
    assert len(line["noise"]["parts"]) == (3 if apart else 1)
