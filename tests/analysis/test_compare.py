import json

import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageOps

from rrc_gpu.cli import main
from tests.analysis.support import skimage_scores
from tests.support import add_noise, colour_photo, grey_photo

CLEAN = grey_photo().astype(np.uint8)
NOISY = np.clip(add_noise(CLEAN, 20), 0, 255).astype(np.uint8)


@pytest.fixture
def compare(tmp_path, capsys):
    """Save two arrays and compare them, giving the status, the output and the messages."""

    def run(first, second, *flags, suffixes=(".tif", ".tif")):
        paths = [tmp_path / f"{name}{suffix}" for name, suffix in zip("ab", suffixes, strict=True)]
        for path, pixels in zip(paths, (first, second), strict=True):
            if path.suffix == ".png":
                Image.fromarray(pixels).save(path)
            else:
                tifffile.imwrite(path, pixels)
        return main(["compare", *map(str, paths), *flags]), *capsys.readouterr()

    return run


def scores(outcome):
    status, out, _ = outcome
    record = json.loads(out)
    assert (status, record["version"]) == (0, 1)
    return record["psnr"], record["ssim"]


def test_the_line_gives_scikit_images_figures(compare):
    psnr, ssim = skimage_scores(CLEAN, NOISY, 255)
    line = f"PSNR {psnr:.2f} dB  SSIM {ssim:.4f}  (peak 255)\n"
    assert compare(CLEAN, NOISY, suffixes=(".png", ".tif")) == (0, line, "")


def test_colour_is_pooled_and_alpha_is_left_out(compare):
    clean = colour_photo().astype(np.uint8)
    noisy = np.clip(add_noise(clean, 20), 0, 255).astype(np.uint8)
    outcome = compare(clean, np.dstack([noisy, CLEAN]), "--json", suffixes=(".png", ".png"))
    assert scores(outcome) == pytest.approx(skimage_scores(clean, noisy, 255, channel_axis=-1))


def test_stacks_are_pooled(compare):
    clean, noisy = np.stack([CLEAN] * 5), np.stack([NOISY, CLEAN, NOISY // 2, NOISY, NOISY])
    expected = skimage_scores(clean, noisy, 255, channel_axis=0)
    assert scores(compare(clean, noisy, "--json")) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("first", "second", "flags"),
    [
        (CLEAN, NOISY * np.uint16(257), ()),
        (CLEAN * np.uint16(257), NOISY, ()),
        (CLEAN, NOISY / 255, ()),
        (CLEAN / 255, NOISY / 255, ()),
        (CLEAN * 1.0, NOISY, ()),
        (CLEAN, NOISY * 1.0, ()),
        (CLEAN * 2.0, NOISY * 2.0, ("--peak", "510")),
        (CLEAN * np.uint16(16), NOISY * np.uint16(16), ("--peak", "4080")),
    ],
)
def test_depth_and_scale_do_not_change_the_figures(compare, first, second, flags):
    expected = skimage_scores(CLEAN, NOISY, 255)
    assert scores(compare(first, second, "--json", *flags)) == pytest.approx(expected)


def test_equal_images(compare):
    assert compare(CLEAN, CLEAN)[1].startswith("PSNR inf dB  SSIM 1.0000")
    assert scores(compare(CLEAN, CLEAN, "--json")) == (None, 1)


def test_what_is_left_out_is_said(compare):
    holed = NOISY / 255
    holed[3, :4] = np.nan
    assert "4 NaN or infinite values" in compare(CLEAN, holed)[2]
    outcome = compare(CLEAN[:8], NOISY[:8], "--json")
    assert scores(outcome)[1] is None
    assert "SSIM needs 11×11" in outcome[2]


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (CLEAN, NOISY[:-1], "b.tif: is 72×63 grey, but the other image is 72×64 grey"),
        (CLEAN, np.dstack([NOISY] * 3), "b.tif: is 72×64 RGB"),
        (CLEAN, np.stack([NOISY] * 5), "b.tif: has 5 frames"),
        (CLEAN * 1.0, NOISY * 1.0, "a.tif: its floats are not on a 0–1 scale"),
        (CLEAN / 255, NOISY * 1.0, "b.tif: its floats are not on a 0–1 scale"),
        (CLEAN, np.full(CLEAN.shape, np.nan), "b.tif: has no finite pixel"),
    ],
)
def test_what_cannot_be_compared_gets_one_line(compare, first, second, cause):
    status, out, err = compare(first, second)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err


@pytest.mark.parametrize("orientation", range(1, 9))
def test_images_are_compared_upright(tmp_path, capsys, orientation):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = orientation
    Image.fromarray(CLEAN).save(tmp_path / "tagged.png", exif=exif)
    with Image.open(tmp_path / "tagged.png") as tagged:
        ImageOps.exif_transpose(tagged).save(tmp_path / "turned.bmp")
    assert main(["compare", str(tmp_path / "tagged.png"), str(tmp_path / "turned.bmp")]) == 0
    assert capsys.readouterr().out.startswith("PSNR inf")
