"""FITS, NIfTI and MRC, judged by what astropy, nibabel and mrcfile see."""

import gzip
import io
import json
import os
import shutil
import struct
import subprocess
import sys
from itertools import takewhile
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits

from rrc_gpu.errors import ImageFileError
from rrc_gpu.io.formats import format_named
from rrc_gpu.io.reading import open_image
from rrc_gpu.layout.pages import Stacking
from tests.files.scientific import (
    values,
    with_cards,
    write_fits,
    write_mrc,
    write_nifti,
    write_variety,
)
from tests.files.support import copy, denoise_file, pages_of, saved

SHARED = ("m13.fits", "m13_gzip.fits", "anatomical.nii", "example4d.nii.gz", "EMD-3197.map")


def seen(path):
    """The arrays and the metadata."""
    kind = format_named(path.name).name
    if kind == "nifti":
        image = nibabel.load(path)
        scaling = image.dataobj.slope, image.dataobj.inter
        extensions = [each for each in image.header.extensions if b"rrc-gpu" not in each.content]
        metadata = image.header.binaryblock, scaling, extensions
        return [np.asarray(image.dataobj)], metadata
    if kind == "mrc":
        with mrcfile.open(path) as file:
            header = file.header.copy()
            header.dmin = header.dmax = header.dmean = header.rms = 0
            ours = [b"rrc-gpu" in label for label in header.label]
            first = ours.index(True) if any(ours) else int(header.nlabl)
            header.label[first:], header.nlabl = b"", first
            return [file.data.copy()], (header.tobytes(), file.extended_header.tobytes())
    with fits.open(path, memmap=False) as hdus:
        cards = [[(k, v) for k, v in h.header.items() if not k.endswith("SUM")] for h in hdus]
        cards = [list(takewhile(lambda card: "rrc-gpu" not in str(card), own)) for own in cards]
        return [np.array(h.data) for h in hdus if h.data is not None], cards


def assert_valid(path):
    if format_named(path.name).name == "fits":
        with fits.open(path, disable_image_compression=True) as hdus:
            assert all(hdu.verify_checksum() == hdu.verify_datasum() == 1 for hdu in hdus)
            hdus.verify("exception")
    elif format_named(path.name).name == "mrc":
        with mrcfile.open(path) as file:
            data, header = file.data.astype(float), file.header
            stated = [header.dmin, header.dmax, header.dmean, header.rms]
            np.testing.assert_allclose(
                stated, [data.min(), data.max(), data.mean(), data.std()], 1e-5
            )


def assert_folder_is_kept(folder, out):
    assert denoise_file(folder, "-o", out, "--sigma", 0) == 0
    for path in folder.iterdir():
        (before, metadata), (after, kept) = seen(path), seen(out / path.name)
        assert kept == metadata, path.name
        for old, new in zip(before, after, strict=True):
            np.testing.assert_array_equal(new, old, path.name, strict=True)
        assert_valid(out / path.name)


@pytest.fixture(scope="module")
def variety(tmp_path_factory):
    return write_variety(tmp_path_factory.mktemp("variety"))[0].parent


def test_sigma_0_keeps_pixels_and_metadata(variety, tmp_path):
    assert_folder_is_kept(variety, tmp_path)
    for path in variety.glob("*.fz"):
        with fits.open(tmp_path / path.name) as hdus:
            assert path.name.startswith(hdus[1].compression_type)


def test_real_files_are_kept_and_restored(data_folder, tmp_path):
    if not (data_folder / "formats-more").is_dir():
        pytest.skip("the data has no formats-more")
    (folder := tmp_path / "in").mkdir()
    for name in SHARED:
        shutil.copy(data_folder / "formats-more" / name, folder)
    assert_folder_is_kept(folder, tmp_path / "same")
    assert denoise_file(folder / "m13_gzip.fits", "-o", tmp_path / "m13.fits", "--sigma", 3) == 0
    before, after = fits.getdata(folder / "m13.fits"), fits.getdata(tmp_path / "m13.fits")
    assert (before != after).any()
    assert after.sum() == pytest.approx(before.sum(), rel=1e-3)


def test_pages_hold_the_physical_values(variety):
    for name in (
        "u2.fits",
        "i1.fits",
        "u8.fits",
        "blank.fit",
        "deep.fits",
        "big.nii",
        "volumes.rec",
    ):
        (array,), _ = seen(variety / name)
        array = array.T if name.endswith(".nii") else array
        np.testing.assert_allclose(pages_of(variety / name).reshape(array.shape), array, 1e-6)


def test_restoring_leaves_voids_masks_and_tables(variety, tmp_path, capsys):
    assert denoise_file(variety, "-o", tmp_path, "--sigma", 10) == 0
    assert "copied: 'DQ'" in capsys.readouterr().err
    for path in variety.iterdir():
        assert_valid(tmp_path / path.name)
        pairs = zip(seen(path)[0], seen(tmp_path / path.name)[0], strict=True)
        same = [old.tobytes() == new.tobytes() for old, new in pairs]
        assert same == ([0, 1, 0, 1, 0, 1] if path.name.startswith("several") else [0]), path.name
    for name in ("blank.fit", "deep.fits", "quantised.fits"):
        voids = np.isnan(fits.getdata(variety / name))
        assert voids.any()
        np.testing.assert_array_equal(np.isnan(fits.getdata(tmp_path / name)), voids)


def test_sigma_is_in_physical_units(tmp_path, capsys):
    stored = np.random.default_rng(0).normal(1000, 40, (64, 64)).astype("i2")
    path = write_nifti(tmp_path / "a.nii", stored, scaling=(0.01, 3))
    assert denoise_file(path, "-o", tmp_path / "given.nii", "--sigma", 0.4) == 0
    assert seen(tmp_path / "given.nii")[0][0].std() < 0.1
    capsys.readouterr()
    assert denoise_file(path, "-o", tmp_path / "blind.nii", "--json") == 0
    line = json.loads(capsys.readouterr().out.splitlines()[0])
    assert line["noise"]["sigma"] == pytest.approx(0.4, rel=0.1)


@pytest.mark.parametrize(
    ("name", "lengths"),
    [("time.nii.gz", [4, 4]), ("volumes.rec", [3, 3]), ("several.fits.gz", [1, 3, 3, 1])],
)
def test_stacks_follow_depth_and_stay_within_their_array(variety, name, lengths):
    with open_image(variety / name) as image:
        stacks = [Stacking(image).place(frame).stack for frame in image.frames()]
    assert [stacks.count(stack) for stack in dict.fromkeys(stacks)] == lengths


@pytest.mark.parametrize(
    ("name", "dtype"),
    [
        *((name, "float32") for name in ("blank.fit", "deep.fits", "big.nii", "mode-i2.mrc")),
        *((name, "uint16") for name in ("i4.fits", "RICE_1.fits.fz", "two.nii", "mode-i1.mrc")),
    ],
)
def test_dtype_keeps_the_values(variety, tmp_path, name, dtype):
    assert denoise_file(variety / name, "-o", tmp_path / name, "--sigma", 0, "--dtype", dtype) == 0
    (after,), _ = seen(tmp_path / name)
    assert after.dtype.name == dtype
    np.testing.assert_allclose(after, seen(variety / name)[0][0], 1e-6)
    assert_valid(tmp_path / name)


@pytest.mark.parametrize("name", ["a.fits", "a.nii.gz", "a.mrc"])
def test_conversion_from_npy_and_to_tiff(tmp_path, name):
    array = values((2, 5, 8, 9), "u2")
    np.save(tmp_path / "in.npy", array)
    path, _ = copy(tmp_path / "in.npy", name)
    np.testing.assert_array_equal(seen(path)[0][0], array.T if ".nii" in name else array)
    assert name != "a.mrc" or mrcfile.validate(path, io.StringIO())
    back, (warning,) = copy(path, "back.tif")
    assert "header" in warning
    np.testing.assert_array_equal(tifffile.imread(back).reshape(array.shape), array)


def test_mrc_modes_of_imod(tmp_path):
    header = write_mrc(tmp_path / "a.mrc", values((2, 3), "i1")).read_bytes()[:1104]

    def with_mode(mode, data):
        block = bytearray(header)
        struct.pack_into("<i", block, 12, mode)
        struct.pack_into("<ii", block, 152, 1146047817, 0)
        return saved(tmp_path / f"{mode}.mrc", block + bytes(data))

    for path, expected in [
        (with_mode(0, range(200, 206)), range(200, 206)),
        (with_mode(16, range(18)), range(18)),
        (with_mode(101, [0x21, 3, 0x54, 6]), range(1, 7)),
    ]:
        assert pages_of(path).ravel().tolist() == list(expected)
        assert copy(path, f"out{path.name}")[0].read_bytes()[1024:] == path.read_bytes()[1024:]


def test_data_bounds_stay_true(tmp_path):
    hdu = with_cards(fits.PrimaryHDU(np.full((4, 4), 9, "i2")), DATAMIN=0, DATAMAX=9)
    output, _ = copy(write_fits(tmp_path / "a.fits", hdu), change=lambda pixels: pixels + 1)
    assert (fits.getval(output, "DATAMIN"), fits.getval(output, "DATAMAX")) == (0, 10)


def test_a_wrong_checksum_is_not_renewed_in_silence(variety, tmp_path):
    data = bytearray((variety / "u1.fits").read_bytes())
    assert copy(saved(tmp_path / "good.fits", data))[1] == []
    data[2900] ^= 1
    assert "checksum" in copy(saved(tmp_path / "bad.fits", data), "again.fits")[1][0]


def test_other_formats_and_help_import_none_of_the_extra(tmp_path):
    np.save(tmp_path / "a.npy", values((9, 9), "u1"))
    script = """
import sys
from contextlib import suppress
sys.modules.update(astropy=None, nibabel=None, mrcfile=None)
from rrc_gpu.cli import main
with suppress(SystemExit):
    main(["--help"])
sys.exit(main(["denoise", "a.npy", "-o", "b.tif", "--dtype", "float32"]))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True)


def test_what_is_no_picture_is_refused_by_name(tmp_path):
    for path, cause in [
        (write_nifti(tmp_path / "a.nii", values((4, 4), "c8")), "complex"),
        (write_mrc(tmp_path / "a.mrc", values((4, 4), "c8")), "complex"),
        (write_fits(tmp_path / "a.fits", fits.PrimaryHDU(values(9, "f4"))), "no image"),
    ]:
        with pytest.raises(ImageFileError, match=cause):
            open_image(path)


def test_the_headers_show_truncation_and_size(variety, tmp_path):
    for path in variety.iterdir():
        with pytest.raises(ImageFileError, match="--max-pixels"):
            open_image(path, max_pixels=50)
        data = path.read_bytes()
        cuts = [data[: len(data.rstrip(b"\0")) - 9]]
        if path.suffix == ".gz":
            cuts.append(gzip.compress(gzip.decompress(data).rstrip(b"\0")[:-9]))
        for cut in cuts:
            with pytest.raises(ImageFileError, match="truncated"):
                open_image(saved(tmp_path / path.name, cut))


@pytest.mark.slow
def test_damaged_files_end_in_one_line_under_a_memory_cap(tmp_path):
    result = subprocess.run(
        [sys.executable, "-m", "tests.files.scientific", tmp_path, "0", "12"],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, ""), (tmp_path / "current").read_text()
    assert min(map(int, result.stdout.split())) > 50
