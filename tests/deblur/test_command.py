"""`rrc-gpu deblur`."""

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image

import rrc_gpu
from bench.blurs import disc, gaussian
from tests.files.samples import noisy, write_ome_zarr
from tests.jobs.support import save_photo, save_photos

QUICK = "--preset", "draft", "--sigma", 5


def expected(pixels, psf, **options):
    return rrc_gpu.deblur(pixels, psf, 5, preset="draft", **options)


def test_a_width_or_a_file_names_the_blur(cli, tmp_path):
    pixels = np.asarray(Image.open(save_photo(tmp_path / "a.png")))
    Image.fromarray((200 * disc(2)).astype("u1")).convert("RGB").save("k.png")
    for text, psf in ("1.2", 1.2), ("0.5,2", (0.5, 2)), ("k.png", disc(2)):
        (line,) = cli("deblur", "a.png", "--psf", text, "--json", "--overwrite", *QUICK).lines
        np.testing.assert_array_equal(Image.open("a.deblurred.png"), expected(pixels, psf))
        assert line["noise"]["sigma"] == 5


def test_each_channel_of_a_volume(cli, tmp_path):
    pixels, kernel = noisy((10, 2, 20, 24)), gaussian(1, 0.7, 0.7)
    tifffile.imwrite("a.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    np.save("k.npy", kernel)
    write_ome_zarr(tmp_path / "a.zarr", pixels.swapaxes(0, 1), "czyx", labels=False)
    for name in ("a.tif", "a.zarr"):
        assert cli("deblur", name, "--psf", "k.npy", *QUICK).status == 0
    wanted = expected(pixels, kernel, channel_axis=1, stack_axis=0)
    np.testing.assert_array_equal(tifffile.imread("a.deblurred.tif"), wanted)
    np.testing.assert_array_equal(zarr.open_array("a.deblurred.zarr/0")[:].swapaxes(0, 1), wanted)


def test_a_films_chroma_has_half_the_blur(cli, tmp_path):
    luma, chroma = noisy((32, 32), "u1"), noisy((16, 16), "u1")
    (tmp_path / "a.y4m").write_bytes(
        b"YUV4MPEG2 W32 H32 F25:1 C420\nFRAME\n" + luma.tobytes() + 2 * chroma.tobytes()
    )
    cli("deblur", "a.y4m", "-o", "b.y4m", "--psf", 3, *QUICK)
    last = np.frombuffer((tmp_path / "b.y4m").read_bytes()[-256:], "u1").reshape(16, 16)
    errors = [np.std(last / 1 - expected(chroma, width)) for width in (1.55, 3)]
    assert errors[0] < errors[1] / 2


def test_resuming_notices_a_changed_kernel(cli, tmp_path):
    save_photos(tmp_path / "in", 2)
    runs = []
    for kernel in (disc(2), 3 * disc(2), disc(3)):
        np.save("k.npy", kernel)
        runs += [cli("deblur", "in", "-o", "out", "--psf", "k.npy", "--resume", "--json", *QUICK)]
    assert [run.statuses[0] for run in runs] == ["done", "skipped", "failed"]
    assert "other settings" in runs[2].err


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (np.zeros((5, 5)), "k.npy: the kernel is empty"),
        (np.ones((30, 30)), "a.png: psf is larger than the image"),
        (np.ones((5, 5, 5)), "no volume"),
    ],
)
def test_a_bad_kernel_gets_one_line_and_leaves_nothing(cli, tmp_path, kernel, cause):
    save_photo(tmp_path / "a.png")
    np.save("k.npy", kernel)
    run = cli("deblur", "a.png", "--psf", "k.npy")
    assert (run.status, len(run.err.splitlines())) == (1, 1)
    assert cause in run.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "k.npy"]


def test_wrong_calls(cli, tmp_path):
    save_photo(tmp_path / "a.png")
    np.save("k.npy", disc(2))
    assert [
        cli("deblur", "a.png", *flags).status
        for flags in ([], ["--psf", "nan"], ["--psf", "1,2,3,4"])
    ] == [2] * 3
    assert (
        "would replace the input k.npy"
        in cli("deblur", "a.png", "--psf", "k.npy", "-o", "k.npy", "--overwrite").err
    )
