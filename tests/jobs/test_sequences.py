"""`--sequence`."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import rrc_gpu
from tests.support import add_noise, grey_photo

SCENE = grey_photo(64, 90) + 100
FRAMES = add_noise(np.stack([SCENE[:, t : t + 64] for t in range(11)]), 15).round().astype("u2")
FLAGS = "--sequence", "--preset", "draft"
KINDS = {
    "tif": (tifffile.imwrite, tifffile.imread),
    "png": (
        lambda path, x: Image.fromarray(x).save(path),
        lambda path: np.asarray(Image.open(path)),
    ),
    "fits": (fits.writeto, fits.getdata),
    "npy": (np.save, np.load),
}


def lay_out(pattern="t{}.tif", frames=FRAMES, write=tifffile.imwrite):
    Path("in").mkdir(exist_ok=True)
    for number, frame in enumerate(frames, 1):
        write(Path("in", pattern.format(number)), frame)


def joined(frames=FRAMES, **axes):
    return rrc_gpu.denoise(frames, stack_axis=0, preset="draft", **axes)


@pytest.mark.parametrize("kind", KINDS)
def test_files_go_by_their_numbers_into_files_or_one_stack(cli, kind):
    write, read = KINDS[kind]
    lay_out(f"run2_t{{}}.{kind}", write=write)
    assert cli("denoise", "in", "-o", "out", *FLAGS).status == 0
    np.testing.assert_array_equal([read(f"out/run2_t{n}.{kind}") for n in range(1, 12)], joined())
    assert cli("denoise", "in", "-o", "all.tif", "--removed", "gone.tif", *FLAGS).status == 0
    np.testing.assert_array_equal(tifffile.imread("all.tif"), joined())
    np.testing.assert_array_equal(tifffile.imread("gone.tif") + joined(), FRAMES)


def test_each_file_may_hold_channels(cli):
    def write(path, frame):
        tifffile.imwrite(path, frame, imagej=True, metadata={"axes": "CYX"})

    lay_out(frames=(frames := np.stack([FRAMES, FRAMES[:, ::-1]], axis=1)), write=write)
    expected = joined(frames, channel_axis=1)
    assert cli("denoise", "in", "-o", "out", *FLAGS).status == 0
    np.testing.assert_array_equal(tifffile.imread("out/t10.tif"), expected[9])
    assert cli("denoise", "in", "-o", "all.ome.tif", *FLAGS).status == 0
    np.testing.assert_array_equal(tifffile.imread("all.ome.tif"), expected)


def test_other_names_make_other_stacks_and_a_change_is_noticed(cli):
    lay_out("dapi{:03}.tif")
    lay_out("gfp{:03}.tif", FRAMES[:4, :40])
    tifffile.imwrite("in/overview.tif", FRAMES[0])
    result = cli("restore", "in", "-o", "out", *FLAGS)
    assert result.status == 0 and "slice 4 of 4" in result.err and "slice 11 of 11" in result.err
    tifffile.imwrite("in/gfp002.tif", FRAMES[7, :40])
    statuses = cli("restore", "in", "-o", "out", "--resume", "--json", *FLAGS).statuses
    assert statuses == ["skipped"] * 11 + ["failed"] * 4 + ["skipped"]


def test_a_volume_is_deblurred_in_depth(cli):
    lay_out(frames=FRAMES[:5])
    assert cli("deblur", "in", "-o", "all.tif", "--psf", "0.7,1,1", *FLAGS).status == 0
    expected = rrc_gpu.deblur(FRAMES[:5], (0.7, 1, 1), preset="draft")
    np.testing.assert_array_equal(tifffile.imread("all.tif"), expected)


@pytest.mark.parametrize(
    ("names", "status", "cause"),
    [
        (["t1_c1.tif", "t1_c2.tif", "t2_c1.tif"], 2, "more than one number"),
        (["a1.tif", "a01.tif"], 2, "the same number"),
        (["a.tif", "b.tif"], 2, "differ only in a number"),
        (["a1.tif", "a2.tif"], 1, "a2.tif: it differs from a1.tif in size"),
    ],
)
def test_what_is_no_one_stack_is_refused(cli, names, status, cause):
    for number, name in enumerate(names):
        lay_out(name, FRAMES[:1, number:])
    result = cli("denoise", "in", "-o", "out", *FLAGS)
    assert result.status == status and cause in result.err and not list(Path("out").glob("*.tif"))
