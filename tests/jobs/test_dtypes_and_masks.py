"""What the command makes of `--dtype`, of bands, and of pixels that are not picture."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import rrc_gpu
from tests.jobs.support import QUICK, noisy_pixels, save_photo

PIXELS = noisy_pixels(side=32)
VOID = np.random.default_rng(0).random(PIXELS.shape) < 0.1
NO_DATA = [(42113, "s", 0, "-32768", True)]


def test_the_default_output_holds_the_dtype_and_a_named_one_must(cli):
    save_photo(Path("a.png"), side=32)
    refused = cli("denoise", "a.png", "-o", "b.png", "--dtype", "float32")
    assert (refused.status, Path("b.png").exists()) == (1, False)
    assert "PNG cannot hold float32 samples; use .tif" in refused.err
    assert cli("denoise", "a.png", "--dtype", "float32", *QUICK).status == 0
    expected = rrc_gpu.denoise(PIXELS, 20, preset="fast", dtype="f4")
    np.testing.assert_array_equal(tifffile.imread("a.denoised.tif"), expected)


def test_opaque_stays_opaque_in_another_dtype(cli):
    Image.fromarray(np.dstack([PIXELS, np.full_like(PIXELS, 255)])).save("a.png")
    assert cli("denoise", "a.png", "-o", "b.tif", "--dtype", "uint16", *QUICK).status == 0
    result = tifffile.imread("b.tif")
    assert result[..., 0].max() < 300
    assert (result[..., 1] == 65535).all()


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_a_stack_names_its_new_type(cli, kind):
    tifffile.imwrite("a.tif", np.stack([PIXELS] * 2), metadata={"axes": "ZYX"}, **{kind: True})
    assert cli("denoise", "a.tif", "-o", "b.tif", "--dtype", "float32", *QUICK).status == 0
    with tifffile.TiffFile("b.tif") as file:
        assert (file.series[0].axes, file.asarray().dtype) == ("ZYX", np.float32)
        assert "uint8" not in file.pages[0].description


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_voids_stay_out_of_the_page_and_its_overview(cli, dtype):
    heights = np.where(VOID, -32768, PIXELS.astype("i2"))
    with tifffile.TiffWriter("a.tif") as file:
        file.write(heights, extratags=NO_DATA, metadata=None)
        file.write(heights[::2, ::2], subfiletype=1, metadata=None)
    assert cli("denoise", "a.tif", "-o", "b.tif", "--dtype", dtype).status == 0
    page, overview = (tifffile.imread("b.tif", key=key) for key in (0, 1))
    expected = rrc_gpu.denoise(np.ma.MaskedArray(heights, VOID), dtype=dtype)
    np.testing.assert_array_equal(page, expected.data)
    means = expected.reshape(16, 2, 16, 2).mean((1, 3)).filled(-32768)
    np.testing.assert_allclose(overview, means, atol=0.51)
    assert "-32768" in cli("denoise", "a.tif", "--dtype", "uint8").err


@pytest.mark.slow
def test_what_lies_under_alpha_0_changes_nothing(cli):
    results = []
    for fill in (0, 255):
        grey = np.where(VOID, fill, PIXELS).astype("u1")
        Image.fromarray(np.dstack([grey, ~VOID * np.uint8(255)])).save(f"{fill}.png")
        noise = cli("denoise", f"{fill}.png", "--json").lines[0]["noise"]
        assert cli("estimate", f"{fill}.png", "--json").lines[0]["noise"] == noise
        result = np.asarray(Image.open(f"{fill}.denoised.png"))[..., 0]
        assert (result[VOID] == fill).all()
        results.append(result[~VOID])
    np.testing.assert_array_equal(*results)
    assert f"σ {noise['sigma']:.3g}" in cli("inspect", "0.png", "--preset", "fast").err


def test_an_alpha_of_0_everywhere_is_taken_as_unused(cli):
    Image.fromarray(np.dstack([PIXELS, np.zeros_like(PIXELS)])).save("a.png")
    assert cli("denoise", "a.png", "-o", "b.png", *QUICK).status == 0
    expected = rrc_gpu.denoise(PIXELS, 20, preset="fast")
    np.testing.assert_array_equal(np.asarray(Image.open("b.png"))[..., 0], expected)


def test_bands_are_restored_together_and_reported_apart(cli):
    bands = np.dstack([noisy_pixels(seed) for seed in range(5)])
    tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig="contig")
    (line,) = cli("denoise", "a.tif", "-o", "b.tif", "--preset", "fast", "--json").lines
    assert [len(entry["channel_sigma"]) for entry in line["per_frame"]] == [1] * 5
    expected = rrc_gpu.denoise(bands, channel_axis=-1, preset="fast")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)
