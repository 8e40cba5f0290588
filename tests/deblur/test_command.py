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


def test_a_psf_for_each_channel_in_every_form(cli, tmp_path):
    pixels, kernels = noisy((2, 24, 28)), [np.pad(gaussian(w, w), 8 - 4 * w) for w in (1, 2)]
    tags = {"imagej": True, "metadata": {"axes": "CYX"}}
    tifffile.imwrite("a.tif", pixels, **tags)
    tifffile.imwrite("k.tif", np.float32(kernels), **tags)
    write_ome_zarr(tmp_path / "b.zarr", pixels, "cyx", labels=False)
    wanted = np.stack([expected(*pair) for pair in zip(pixels, kernels, strict=True)])
    for psf in kernels, np.stack(kernels):
        np.testing.assert_allclose(expected(pixels, psf, channel_axis=0), wanted, atol=1)
    for flags in ("--psf", "k.tif"), ("--psf", 1, "--psf", 2):
        assert cli("deblur", "a.tif", "b.zarr", *flags, "--overwrite", *QUICK).status == 0
        for found in tifffile.imread("a.deblurred.tif"), zarr.open_array("b.deblurred.zarr/0")[:]:
            assert np.std(found / 1 - wanted) < 0.5
    thrice = cli("deblur", "a.tif", "-o", "b.tif", *["--psf", 1] * 3)
    assert "psf is for 3 channels, but the image has 2" in thrice.err


OPTICS = "widefield:na=1.1,wavelength=460/600,index=1.333"


def write_with_optics(path, pixels, axes="CZYX"):
    channels = {"EmissionWavelength": [460, 0.6], "EmissionWavelengthUnit": ["nm", "µm"]}
    steps = {"PhysicalSizeZ": 0.4, "PhysicalSizeY": 0.15, "PhysicalSizeX": 0.15}
    tifffile.imwrite(path, pixels, metadata={"axes": axes, "Channel": channels} | steps)
    lenses = '<Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>'
    lenses += '<Objective ID="Objective:1" LensNA="1.1" Immersion="Water"/>'
    xml = tifffile.tiffcomment(path).replace("<Image ", f"<Instrument>{lenses}</Instrument><Image ")
    xml = xml.replace("<Pixels ", '<ObjectiveSettings ID="Objective:1"/><Pixels ')
    tifffile.tiffcomment(path, xml.encode())
    return xml


def test_an_ome_file_or_store_states_its_optics(cli, tmp_path):
    pixels = noisy((2, 7, 20, 20))
    xml = write_with_optics("a.ome.tif", pixels)
    write_ome_zarr(tmp_path / "a.zarr", pixels, "czyx", labels=False)
    (tmp_path / "a.zarr/OME").mkdir()
    (tmp_path / "a.zarr/OME/METADATA.ome.xml").write_text(xml, "utf-8")
    cli("deblur", "a.ome.tif", "-o", "b.tif", "--psf", "widefield", *QUICK)
    cli("deblur", "a.zarr", "--psf", "WideField", "--voxel-size", "0.4,0.15,0.15", *QUICK)
    wanted = expected(pixels, OPTICS, channel_axis=0, voxel_size=(0.4, 0.15, 0.15))
    np.testing.assert_array_equal(tifffile.imread("b.tif"), wanted)
    np.testing.assert_array_equal(zarr.open_array("a.deblurred.zarr/0")[:], wanted)


def test_time_is_no_depth(cli):
    write_with_optics("a.ome.tif", pixels := noisy((2, 3, 20, 20)), "CTYX")
    cli("deblur", "a.ome.tif", "-o", "b.tif", "--psf", "widefield", *QUICK)
    wanted = expected(pixels, OPTICS, channel_axis=0, voxel_size=0.15)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), wanted)


@pytest.mark.parametrize(
    ("psf", "status", "cause"),
    [
        ("widefield:na=1,wavelength=500", 1, "needs index (the immersion's"),
        ("confocal:na=1,wavelength=500,index=1.4", 1, "needs excitation"),
        ("widefield:na=1.5,wavelength=500,index=1.33", 1, "no immersion of index 1.33"),
        ("widefield:wavelength=0.52", 2, "in nm"),
        ("widefield:pinhole=1", 2, "takes each of na, wavelength, index"),
        ("widefield:na=1,4", 2, "not '4'"),
        ("widefield:na=", 2, "needs a number for na"),
    ],
)
def test_what_is_missing_or_wrong_is_named(cli, tmp_path, psf, status, cause):
    save_photo(tmp_path / "a.png")
    run = cli("deblur", "a.png", "--psf", psf, "--voxel-size", 0.1)
    assert run.status == status and cause in run.err


def test_a_missing_voxel_size_is_asked_for(cli):
    np.save("a.npy", noisy((6, 20, 20)))
    assert "give --voxel-size Z,Y,X" in cli("deblur", "a.npy", "--psf", OPTICS).err


@pytest.mark.slow
def test_optics_on_a_cluster(cli, tmp_path):
    write_with_optics("a.ome.tif", pixels := noisy((2, 7, 20, 20)))
    write_ome_zarr(tmp_path / "b.zarr", pixels, "czyx", labels=False)
    flags = "--psf", OPTICS, "--voxel-size", "0.4,0.15,0.15", "--scheduler", "local"
    assert cli("deblur", "a.ome.tif", "b.zarr", "-o", "out", *flags, *QUICK).status == 0
    wanted = expected(pixels, OPTICS, channel_axis=0, voxel_size=(0.4, 0.15, 0.15))
    np.testing.assert_array_equal(tifffile.imread("out/a.ome.tif"), wanted)
    np.testing.assert_array_equal(zarr.open_array("out/b.zarr/0")[:], wanted)
